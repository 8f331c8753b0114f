package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// errClosed is the error of a feed that was detached, and of a closed mirror or
// replica.
var errClosed = errors.New("the state stream was closed")

// A Mirror follows one network namespace. It is safe for concurrent use.
type Mirror struct {
	events    *rtnl.Subscription
	prober    *prober
	lookout   lookout
	observers observers
	// Ends with the mirror, and so ends the feeds and the prober.
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	closing sync.Once

	// These belong to run.
	follower
	feeds []*Feed
	// The last mark seen, and the one at which the replay is over.
	reached, replayEnd uint32

	mu    sync.Mutex
	marks uint32
	calls []call
}

// A call is work for run, due once it has reached a mark.
type call struct {
	mark uint32
	do   func()
}

// NewMirror starts to follow ns, which remains the caller's. It does not probe
// neighbours until [Mirror.SetProbing] says so.
func NewMirror(ns netns.NsHandle) (*Mirror, error) {
	// The buffer is a limit, not an allocation: about 150,000 notifications.
	return newMirror(ns, 64<<20, 5*time.Second)
}

func newMirror(ns netns.NsHandle, buffer int, probeEvery time.Duration) (*Mirror, error) {
	m := &Mirror{follower: follower{state: newState(), stale: everything}}
	var err error
	if m.kernel, err = openNamespace(ns); err != nil {
		return nil, err
	}
	if m.prober, err = newProber(ns); err != nil {
		m.kernel.close()
		return nil, err
	}
	if err = m.lookout.open(m.kernel); err == nil {
		m.events, err = rtnl.Subscribe(ns, buffer, groups...)
	}
	if err != nil {
		m.lookout.close()
		m.kernel.close()
		m.prober.kernel.close()
		return nil, err
	}
	m.ctx, m.stop = context.WithCancelCause(context.Background())
	context.AfterFunc(m.ctx, m.EndObservers)
	m.running.Go(func() { m.stop(fmt.Errorf("follow the control plane's namespace: %w", m.run())) })
	m.running.Go(func() { m.stop(m.prober.run(m.ctx, probeEvery, m.gatewaysNow)) })
	m.running.Go(func() { m.stop(m.lookOut(m.ctx, probeEvery)) })
	return m, nil
}

// Close ends the mirror and its feeds. Sinks keep what they hold.
func (m *Mirror) Close() error {
	m.closing.Do(func() {
		m.stop(errClosed)
		_ = m.events.Close()
		m.running.Wait()
		m.mu.Lock()
		defer m.mu.Unlock()
		m.kernel.close()
		m.prober.kernel.close()
	})
	return nil
}

// SetProbing starts or stops keeping neighbours honest. The namespace sees no
// transit traffic, so left alone it would neither resolve a gateway before the
// first packet nor notice that a neighbour has gone. No probe is started after
// a call with false has returned.
func (m *Mirror) SetProbing(on bool) { m.prober.enable(on) }

// Routes counts the prefixes in all tables: what a data plane must have room for.
func (m *Mirror) Routes(ctx context.Context) (int, error) {
	return ask(ctx, m, func() int { return m.routes.len() })
}

// inspect gives f the namespace, apart from the mirror's own use of it.
func (m *Mirror) inspect(f func(*namespace) error) error {
	// Close takes the same lock before it lets go of the handle.
	m.mu.Lock()
	kernel, err := (*namespace)(nil), context.Cause(m.ctx)
	if err == nil {
		kernel, err = openNamespace(m.kernel.handle)
	}
	m.mu.Unlock()
	if err != nil {
		return err
	}
	defer kernel.close()
	return f(kernel)
}

func (m *Mirror) gatewaysNow(ctx context.Context) ([]gateway, error) {
	return ask(ctx, m, func() []gateway { return slices.Collect(maps.Keys(m.gateways)) })
}

// ask runs f in the mirror's goroutine, when the state is consistent and the
// feeds have been handed every change that was complete when ask was called.
// If ask fails, f may still run.
func ask[T any](ctx context.Context, m *Mirror, f func() T) (zero T, err error) {
	answer := make(chan T, 1)
	if _, err := m.mark(func() { answer <- f() }); err != nil && m.ctx.Err() == nil {
		return zero, err
	}
	select {
	case v := <-answer:
		return v, nil
	case <-ctx.Done():
		return zero, context.Cause(ctx)
	case <-m.ctx.Done():
		return zero, context.Cause(m.ctx)
	}
}

// mark puts a mark behind the notifications so far. One that is lost in an
// overrun is made up for by the mark that ends the replay.
func (m *Mirror) mark(do func()) (uint32, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.marks++
	if err := m.events.Mark(m.marks); err != nil {
		return 0, err
	}
	if do != nil {
		m.calls = append(m.calls, call{m.marks, do})
	}
	return m.marks, nil
}

// passed is right across the wrap of the numbers.
func (m *Mirror) passed(mark uint32) bool { return int32(m.reached-mark) >= 0 }

func (m *Mirror) run() error {
	for {
		if m.ahead != 0 && m.passed(m.replayEnd) {
			m.replayed()
		}
		var err error
		switch {
		case m.ahead != 0:
		case m.stale != 0:
			if err = m.reread(); err == nil {
				m.lookout.caveats.Store(m.objects.caveats())
				m.replayEnd, err = m.mark(nil)
			}
		default:
			m.publish()
			m.answer()
		}
		if errors.Is(err, rtnl.ErrInterrupted) && m.ctx.Err() == nil {
			continue
		}
		if err == nil {
			err = m.events.Receive(m.receive)
		}
		if errors.Is(err, rtnl.ErrOverrun) {
			m.replayed()
			m.stale = everything
			err = m.events.Discard()
		}
		if err != nil {
			return err
		}
	}
}

func (m *Mirror) receive(message rtnl.Message) error {
	if message.Type == unix.NLMSG_ERROR {
		m.reached = message.Seq
		return m.atMark()
	}
	return m.notice(message)
}

func (m *Mirror) publish() {
	if m.newGateway {
		m.newGateway = false
		m.prober.wake()
	}
	m.feeds = slices.DeleteFunc(m.feeds, func(f *Feed) bool { return f.ctx.Err() != nil })
	if m.changes == nil {
		return
	}
	if m.changes.len() > 0 {
		for _, f := range m.feeds {
			f.offer(m.changes, m.routes.len()+len(m.objects))
		}
	}
	if observed := m.observers.tell(m.state); !observed && len(m.feeds) == 0 {
		m.changes = nil
	} else if m.changes.len() > 0 {
		m.changes.reset()
	}
}

func (m *Mirror) answer() {
	m.mu.Lock()
	n := 0
	for n < len(m.calls) && m.passed(m.calls[n].mark) {
		n++
	}
	due := slices.Clone(m.calls[:n])
	m.calls = slices.Delete(m.calls, 0, n)
	m.mu.Unlock()
	for _, c := range due {
		c.do()
	}
}
