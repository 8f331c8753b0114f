// Package hosted feeds an engine from the hypervisors of vroom's own routers.
package hosted

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// Hosts is the part of a [client.Client] that a feed needs.
type Hosts interface {
	Discover(ctx context.Context) error
	Routers(ctx context.Context) ([]*vroomv1.Router, error)
	WatchRoutes(ctx context.Context, router string, visit func(*vroomv1.WatchRoutesResponse) error) error
}

// A Feed follows routers wherever they run.
type Feed struct {
	Hosts Hosts
	// Names limits it to some routers.
	Names  []string
	Engine *engine.Live
	// Notice is told of gaps.
	Notice func(error)
	// Loaded is called once, when the routers of the start have been read.
	Loaded func(routers int)
}

const (
	discoverEvery = 5 * time.Second
	listEvery     = time.Second
	retryEvery    = 200 * time.Millisecond
)

// Run follows the routers until ctx ends, and those that are created meanwhile.
func (f *Feed) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { f.discover(ctx) })
	followed, silent := map[string]*follower{}, map[string]bool{}
	for first := true; ctx.Err() == nil; first = false {
		routers, err := f.Hosts.Routers(ctx)
		silent = f.noteSilence(silent, err)
		var added []*follower
		for _, r := range routers {
			name := r.GetSpec().GetName()
			if old := followed[name]; old != nil && !old.gone.Load() || len(f.Names) > 0 && !slices.Contains(f.Names, name) {
				continue
			}
			next := newFollower(f, name)
			followed[name], added = next, append(added, next)
			running.Go(func() { next.run(ctx) })
		}
		if first {
			running.Go(func() {
				for _, r := range added {
					<-r.tried
				}
				if ctx.Err() == nil {
					f.Loaded(len(added))
				} else {
					f.Notice(errors.New("the watch ended before it had read every router's table"))
				}
			})
		}
		sleep(ctx, listEvery)
	}
}

// discover learns of new hosts from etcd, whose loss must not hold up the rest.
func (f *Feed) discover(ctx context.Context) {
	failing := false
	for sleep(ctx, discoverEvery); ctx.Err() == nil; sleep(ctx, discoverEvery) {
		err := f.Hosts.Discover(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			f.Notice(fmt.Errorf("new hosts are not watched for now: %w", err))
		}
		failing = err != nil
	}
}

// noteSilence tells once of each host that stops answering, since it may have
// routers that nobody knows of.
func (f *Feed) noteSilence(before map[string]bool, err error) map[string]bool {
	now := map[string]bool{}
	if partial, ok := errors.AsType[*client.PartialError](err); ok {
		for i, host := range partial.Hosts {
			if now[host] = true; !before[host] {
				f.Notice(fmt.Errorf("the routers of %s are not watched until it answers: %w", host, partial.Unwrap()[i]))
			}
		}
	}
	return now
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
