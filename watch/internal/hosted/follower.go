package hosted

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A follower keeps one router's routes in the engine. Each host starts it off
// with a snapshot, in which only what differs from the engine's table is a change.
type follower struct {
	feed   *Feed
	router *engine.Router
	ports  ports

	// loaded is set once there has been a whole snapshot, and current while
	// nothing has been missed since the last.
	loaded, current bool
	// heard is the time of the last message while it was current.
	heard time.Time
	// failures counts those since the last snapshot.
	failures int
	// tried is closed after the first snapshot, or the first failure.
	tried    chan struct{}
	tryEnded func()
	// leftFor is the unknown host to which the router has moved, if it has.
	leftFor string
	gone    atomic.Bool
}

func newFollower(feed *Feed, name string) *follower {
	f := &follower{feed: feed, router: &engine.Router{Name: name}, tried: make(chan struct{})}
	f.tryEnded = sync.OnceFunc(func() { close(f.tried) })
	return f
}

func (f *follower) run(ctx context.Context) {
	defer f.tryEnded()
	for ; ; sleep(ctx, retryEvery) {
		err := f.watch(ctx)
		// It may be on a host that has only just registered.
		if status.Code(err) == codes.NotFound && f.feed.Hosts.Discover(ctx) == nil {
			err = f.watch(ctx)
		}
		// The first error may only mean that it is being deleted, or moving.
		switch f.failures++; {
		case ctx.Err() != nil:
			return
		case f.failures == 1:
			continue
		case status.Code(err) == codes.NotFound:
			f.feed.Engine.Do(func(e *engine.Engine) { e.Forget(f.router) })
			f.feed.Notice(fmt.Errorf("%s %s, and is no longer watched", f.router.Name, f.fate()))
			f.gone.Store(true)
			return
		case f.failures == 2:
			f.feed.Notice(fmt.Errorf("cannot watch %s, and will keep trying: %w", f.router.Name, err))
		}
		f.tryEnded()
	}
}

func (f *follower) watch(ctx context.Context) error {
	err := f.feed.Hosts.WatchRoutes(ctx, f.router.Name, f.receive)
	f.current = false
	return err
}

// fate says why no host has the router. A move in a gap looks like a deletion.
func (f *follower) fate() string {
	if f.leftFor != "" {
		return "has moved to " + f.leftFor + ", which is not among the known hosts"
	}
	return "has been deleted or is on none of the known hosts"
}

func (f *follower) receive(m *vroomv1.WatchRoutesResponse) (err error) {
	if f.leftFor = m.GetMovedTo(); f.leftFor != "" {
		return nil
	}
	if start := m.GetStart(); start != nil {
		f.ports, f.current = portsOf(start.GetPorts()), f.current && start.GetSeamless()
	}
	f.feed.Engine.Do(func(e *engine.Engine) { err = f.apply(e, m) })
	if err == nil && m.GetSnapshotEnds() {
		if f.loaded && !f.current {
			f.feed.Notice(fmt.Errorf("%s is watched again after a gap of up to %s; a route that changed and came back in it was missed",
				f.router.Name, time.Since(f.heard).Round(time.Millisecond)))
		}
		f.loaded, f.current, f.failures = true, true, 0
		f.tryEnded()
	}
	if f.current {
		f.heard = time.Now()
	}
	return err
}

func (f *follower) apply(e *engine.Engine, m *vroomv1.WatchRoutesResponse) error {
	f.router.AfterGap = !f.current
	if m.GetSnapshotBegins() {
		if e.Mark(f.router); !f.loaded {
			e.Forget(f.router) // half a snapshot, perhaps
		}
	}
	if m.GetAddresses() != nil {
		e.Claim(f.router, f.ports.places(f.router.Name, m.GetAddresses())...)
	}
	set := e.Change
	if !f.loaded {
		set = e.Load
	}
	paths := []*engine.Path{nil}
	for _, route := range m.GetRoutes() {
		paths = append(paths, f.ports.path(route))
	}
	for _, block := range m.GetChanges() {
		key, rest := engine.Key{Table: tableOf(block)}, block.GetPrefixes()
		for _, number := range block.GetRoutes() {
			if key.Prefix, rest = nextPrefix(rest, block.GetIpv6()); !key.Prefix.IsValid() || int(number) >= len(paths) {
				return errors.New("its host sent a malformed list of routes")
			}
			set(f.router, key, engine.Route{Path: paths[number]})
		}
	}
	if m.GetSnapshotEnds() && f.loaded {
		e.Sweep(f.router, func(engine.Key) bool { return true })
	}
	return nil
}

func tableOf(block *vroomv1.ChangedPrefixes) uint64 {
	const main = 254
	if block.GetTable() == main {
		return 0
	}
	return uint64(block.GetTable())
}

// nextPrefix returns an invalid prefix if b does not start with one.
func nextPrefix(b []byte, ipv6 bool) (p netip.Prefix, rest []byte) {
	if len(b) == 0 || len(b) <= (int(b[0])+7)/8 {
		return p, nil
	}
	var bytes [16]byte
	n := copy(bytes[:], b[1:1+(int(b[0])+7)/8])
	address := netip.AddrFrom16(bytes)
	if !ipv6 {
		address = netip.AddrFrom4([4]byte(bytes[:]))
	}
	return netip.PrefixFrom(address, int(b[0])), b[1+n:]
}
