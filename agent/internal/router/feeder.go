package router

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vroom-net/vroom/hypervisor"
)

// feeder keeps a sink attached to a router's mirror. When the feed fails, it
// remembers why, and starts again from a snapshot.
type feeder struct {
	cancel context.CancelFunc
	done   chan struct{}

	mu   sync.Mutex
	feed *hypervisor.Feed
	err  error
}

// feed makes the first attempt before it returns.
func (r *Router) feed(start hypervisor.Start, newSink func(context.Context) (hypervisor.Sink, error)) *feeder {
	ctx, cancel := context.WithCancel(context.Background())
	f, mirror := &feeder{cancel: cancel, done: make(chan struct{})}, r.control.mirror
	attach := func(start hypervisor.Start) (*hypervisor.Feed, error) {
		sink, err := newSink(ctx)
		if err != nil {
			return nil, err
		}
		return mirror.Attach(ctx, sink, start)
	}
	feed, err := attach(start)
	f.set(feed, err)
	go func() {
		defer close(f.done)
		const shortest, longest = 200 * time.Millisecond, 10 * time.Second
		for pause := shortest; ; pause = min(2*pause, longest) {
			if err == nil {
				if feed.Barrier(ctx) == nil {
					pause = shortest
					f.set(feed, nil)
				}
				select {
				case <-ctx.Done():
					feed.Detach()
					return
				case <-feed.Done():
					err = feed.Err()
				}
			}
			f.set(nil, err)
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
			}
			r.log.Warn("feeding a data plane again", "after", err)
			previous := err
			if feed, err = attach(hypervisor.FromSnapshot); err == nil {
				f.set(feed, previous) // until it has caught up
			}
		}
	}()
	return f
}

func (f *feeder) set(feed *hypervisor.Feed, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.feed, f.err = feed, err
}

func (f *feeder) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// barrier returns the feed once it has caught up.
func (f *feeder) barrier(ctx context.Context) (*hypervisor.Feed, error) {
	if f == nil {
		return nil, errors.New("the data plane has no feed")
	}
	f.mu.Lock()
	feed, err := f.feed, f.err
	f.mu.Unlock()
	if feed == nil {
		return nil, err
	}
	return feed, feed.Barrier(ctx)
}

// verify checks a data plane, and has it filled afresh if it is wrong.
func (f *feeder) verify(ctx context.Context, plane hypervisor.Plane) error {
	feed, err := f.barrier(ctx)
	if err != nil {
		return err
	}
	if err = feed.Verify(ctx, plane); err != nil && ctx.Err() == nil {
		feed.Detach()
	}
	return err
}

func (f *feeder) stop() {
	if f != nil {
		f.cancel()
		<-f.done
	}
}
