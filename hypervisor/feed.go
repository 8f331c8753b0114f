package hypervisor

import (
	"context"
	"fmt"
	"maps"
	"sync"
)

// A Sink is what a feed keeps equal to a mirror: the result of [NewPlaneSink]
// or [Remote], or a [Replica].
type Sink interface {
	// apply returns when the round is in force.
	apply(ctx context.Context, r *round) error
}

// A round takes a sink from one consistent state to a later one.
type round struct {
	// Whatever the round does not name is to be deleted.
	allObjects, allRoutes bool
	objects               objects
	routes                routeTable
}

// A delta collects changes, keeping the last for each key.
type delta struct {
	objects objects
	routes  routeTable
}

func newDelta() *delta { return &delta{objects: objects{}} }

func (d *delta) len() int { return len(d.objects) + d.routes.len() }

func (d *delta) reset() {
	// Maps never shrink, and clearing one takes as long as it is large.
	if len(d.objects) > 64 {
		d.objects = objects{}
	}
	clear(d.objects)
	d.routes = routeTable{}
}

// Start says what a sink is assumed to hold when it is attached.
type Start uint8

const (
	// FromSnapshot assumes nothing. The sink is brought to equal the namespace,
	// and what it holds rightly is left undisturbed.
	FromSnapshot Start = iota
	// FromNow assumes that the sink holds the namespace's routes, and takes no
	// longer for a million than for one. All else is sent again, since a
	// neighbour may come and go at any moment.
	FromNow
)

// A backlog holds a key once, so it can outgrow the largest state that it has
// seen only if prefixes keep coming and going while the sink is stuck.
const backlogSlack = 1 << 18

// A Feed carries a mirror's state to one sink, until it is detached or fails.
// When the sink refuses a change, it is still given the rest of that round, and
// the feed fails; attaching the sink again from a snapshot repairs it.
type Feed struct {
	mirror *Mirror
	ctx    context.Context
	stop   context.CancelCauseFunc
	ready  chan struct{}
	done   chan struct{}

	mu      sync.Mutex
	backlog *delta
	largest int
	// Closed when the latest round, be it the backlog or under way, is applied.
	applied chan struct{}
}

// Attach starts to feed a sink, which must have no other feed. It does not wait
// for the sink; [Feed.Barrier] does. The context bounds only the call.
func (m *Mirror) Attach(ctx context.Context, sink Sink, start Start) (*Feed, error) {
	f := m.newFeed()
	// A remote sink's stream is ours to end, even if the feed never starts.
	link, isRemote := sink.(*remote)
	if isRemote {
		context.AfterFunc(f.ctx, link.cancel)
	}
	_, err := ask(ctx, m, func() bool {
		first := &round{allObjects: true, objects: maps.Clone(m.objects)}
		if start == FromSnapshot {
			first.allRoutes, first.routes = true, m.routes.clone()
		}
		applied := f.applied
		m.add(f)
		if isRemote {
			m.running.Go(func() { f.stop(link.listen(f.ctx)) })
		}
		m.running.Go(func() {
			defer close(f.done)
			f.stop(f.run(sink, first, applied))
		})
		return true
	})
	if err != nil {
		f.stop(err)
		return nil, err
	}
	return f, nil
}

func (m *Mirror) newFeed() *Feed {
	f := &Feed{mirror: m, ready: make(chan struct{}, 1), done: make(chan struct{}), applied: make(chan struct{})}
	f.ctx, f.stop = context.WithCancelCause(m.ctx)
	return f
}

// add must run in the mirror's goroutine.
func (m *Mirror) add(f *Feed) {
	if m.changes == nil {
		m.changes = newDelta()
	}
	f.largest = m.routes.len() + len(m.objects)
	m.feeds = append(m.feeds, f)
}

// Barrier returns once the sink has applied every change that the namespace had
// completed when Barrier was called.
func (f *Feed) Barrier(ctx context.Context) error {
	applied, err := ask(ctx, f.mirror, func() <-chan struct{} {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.applied
	})
	if err != nil {
		return err
	}
	select {
	case <-applied:
	case <-f.ctx.Done():
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return f.Err()
}

// Detach ends the feed, and waits until it has let go of its sink. It drops
// what is not yet applied. The far end of a remote sink may still finish a
// round that it has received.
func (f *Feed) Detach() {
	f.stop(errClosed)
	<-f.done
}

// Done is closed when the feed has ended and let go of its sink.
func (f *Feed) Done() <-chan struct{} { return f.done }

// Err says why the feed ended, or is nil. A feed that was detached has an error too.
func (f *Feed) Err() error { return context.Cause(f.ctx) }

// offer adds changes to the backlog, given the size of the mirror's state.
func (f *Feed) offer(changes *delta, size int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.backlog == nil {
		f.backlog, f.applied = newDelta(), make(chan struct{})
		f.ready <- struct{}{}
	}
	maps.Copy(f.backlog.objects, changes.objects)
	for k, set := range changes.routes.all() {
		f.backlog.routes.put(k, set)
	}
	f.largest = max(f.largest, size)
	if n := f.backlog.len(); n > 2*f.largest+backlogSlack {
		f.stop(fmt.Errorf("the receiver of the forwarding state is stuck, %d changes behind", n))
		f.backlog = newDelta()
	}
}

func (f *Feed) run(sink Sink, r *round, applied chan struct{}) error {
	for f.ctx.Err() == nil {
		if err := sink.apply(f.ctx, r); err != nil {
			return err
		}
		// The first round is as large as the table, and its maker holds on to it.
		*r = round{}
		close(applied)
		select {
		case <-f.ready:
		case <-f.ctx.Done():
			return nil
		}
		f.mu.Lock()
		backlog := f.backlog
		f.backlog, applied = nil, f.applied
		f.mu.Unlock()
		r = &round{objects: backlog.objects, routes: backlog.routes}
	}
	return nil
}
