package hypervisor

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// ErrBehind ends an observer whose reader has fallen too far behind.
var ErrBehind = errors.New("the reader has fallen too far behind the router's changes")

// observerBytes bounds what waits for a reader. A full table takes about 6 MB.
const observerBytes = 64 << 20

// An Observer is told each change of a best route, in order. Unlike a [Feed] it
// skips no state, so it sees a route that goes and comes back.
type Observer struct {
	ready chan struct{}

	mu sync.Mutex
	// Observers share messages, so nobody changes them.
	queue []*vroomv1.WatchRoutesResponse
	bytes int
	err   error
}

// observers are a mirror's.
type observers struct {
	mu    sync.Mutex
	list  []*Observer
	ended bool
	// history has no reader, and collects what new observers may ask for.
	history *Observer
}

func newObserver() *Observer { return &Observer{ready: make(chan struct{}, 1)} }

// Observe returns an observer that starts with a snapshot, and ends with ctx.
// With history set, what was kept since [Mirror.KeepHistory] comes before that,
// and whole reports whether there was any such history.
func (m *Mirror) Observe(ctx context.Context, history bool) (o *Observer, whole bool, err error) {
	o = newObserver()
	context.AfterFunc(ctx, func() { o.end(context.Cause(ctx)) })
	whole, err = ask(ctx, m, func() bool {
		replayed := history && m.observers.replay(o)
		o.add(newBulletin(m.state).snapshot())
		m.enlist(o)
		return replayed
	})
	if err == nil && m.observers.over() {
		// The snapshot may be of a namespace that is being taken apart.
		err = errClosed
	}
	return o, whole, err
}

// KeepHistory keeps the changes of the time to come, for observers that follow a
// router to this host and are a moment late.
func (m *Mirror) KeepHistory(ctx context.Context, d time.Duration) error {
	o := newObserver()
	time.AfterFunc(d, func() {
		o.end(errClosed)
		_, _ = o.take() // to free it
	})
	_, err := ask(ctx, m, func() bool {
		m.enlist(o)
		m.observers.history = o
		return true
	})
	return err
}

// EndObservers ends all once they have read what they were told, and refuses
// new ones. From here on the namespace is no longer the router's.
func (m *Mirror) EndObservers() {
	s := &m.observers
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	for _, o := range s.list {
		o.end(errClosed)
	}
}

// enlist must run in the mirror's goroutine.
func (m *Mirror) enlist(o *Observer) {
	if m.changes == nil {
		m.changes = newDelta()
	}
	s := &m.observers
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = append(s.list, o)
}

func (s *observers) over() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}

func (s *observers) replay(to *Observer) bool {
	h := s.history
	if h == nil {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.err == nil {
		to.add(h.queue)
	}
	return h.err == nil
}

// tell passes on a state's changes, and reports whether anybody listens.
func (s *observers) tell(st *state) bool {
	s.mu.Lock()
	s.list = slices.DeleteFunc(s.list, (*Observer).ended)
	list := slices.Clone(s.list)
	s.mu.Unlock()
	if len(list) > 0 && st.changes.len() > 0 {
		messages := newBulletin(st).changes()
		for _, o := range list {
			o.add(messages)
		}
	}
	return len(list) > 0
}

// Next waits for messages, and returns none if ctx ends first. Those from before
// the end of the observer come before its error.
func (o *Observer) Next(ctx context.Context) ([]*vroomv1.WatchRoutesResponse, error) {
	for {
		if messages, err := o.take(); len(messages) > 0 {
			return messages, nil
		} else if err != nil {
			return nil, err
		}
		select {
		case <-o.ready:
		case <-ctx.Done():
			return nil, nil
		}
	}
}

func (o *Observer) take() ([]*vroomv1.WatchRoutesResponse, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	messages := o.queue
	o.queue, o.bytes = nil, 0
	return messages, o.err
}

func (o *Observer) add(messages []*vroomv1.WatchRoutesResponse) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil || len(messages) == 0 {
		return
	}
	const overhead = 512
	for _, message := range messages {
		o.bytes += overhead + proto.Size(message)
	}
	if o.queue = append(o.queue, messages...); o.bytes > observerBytes {
		o.queue, o.err = nil, ErrBehind
	}
	o.wake()
}

func (o *Observer) end(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err == nil {
		o.err = err
	}
	o.wake()
}

func (o *Observer) ended() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.err != nil
}

func (o *Observer) wake() {
	select {
	case o.ready <- struct{}{}:
	default:
	}
}
