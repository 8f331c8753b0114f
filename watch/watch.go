// Package watch turns a network's routing changes into a few reports of
// disruptions. A quiet network gives none, and so does a good migration.
package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/watch/internal/bmpfeed"
	"github.com/vroom-net/vroom/watch/internal/engine"
	"github.com/vroom-net/vroom/watch/internal/hosted"
	"github.com/vroom-net/vroom/watch/internal/mrtfeed"
	"github.com/vroom-net/vroom/watch/internal/traffic"
)

// The defaults are the paper's.
const (
	DefaultQuietPeriod   = 70 * time.Second
	DefaultFlapAfter     = 600 * time.Second
	DefaultClusterWindow = 60 * time.Second
	DefaultThreshold     = 0.01
)

// Options say what to watch, and how. At least one of Client, BMP and MRT is needed.
type Options struct {
	// Client's routers are watched through their hypervisors: those named in
	// Routers, or else all, and any that are created later.
	Client  *client.Client
	Routers []string
	// BMP is where other routers connect. Run closes it.
	BMP net.Listener
	// MRT names files of table dumps and updates, which may be compressed with
	// gzip or bzip2. They are replayed on their own clock, apart from other feeds.
	MRT []string

	// QuietPeriod without a change ends a prefix's event.
	QuietPeriod time.Duration
	// FlapAfter is how long an event may last before the prefix counts as flapping.
	FlapAfter time.Duration
	// ClusterWindow is how far apart the events of one report may start. By
	// default it is no longer than the quiet period.
	ClusterWindow time.Duration
	// Threshold is the share from which a disruption is reported. If it is
	// negative, all are. Those with a Cause are always reported.
	Threshold float64
	// TrafficFile names a CSV file of prefixes and their traffic. Without one,
	// all prefixes weigh the same.
	TrafficFile string

	// Notice, if set, is told of gaps in feeds and of bad input.
	Notice func(error)
	// Ready, if set, is called once Client's routers have been read. Changes
	// from then on are seen.
	Ready func(routers int)
}

// Run calls report with each disruption until ctx ends or, if there are no other
// feeds, the files do. It then reports what is pending. It fails if it cannot
// start, or at its end if a file was damaged.
//
// Calls of report, Notice and Ready come one at a time, and hold up the feeds.
func Run(ctx context.Context, o Options, report func(Report)) error {
	if o.BMP != nil {
		defer o.BMP.Close()
	}
	config, err := o.config()
	if err != nil {
		return err
	}
	if err := o.checkRouters(ctx); err != nil && ctx.Err() != nil {
		return fmt.Errorf("the watch ended before the hosts had answered: %w", err)
	} else if err != nil {
		return err
	}
	w := &watcher{Options: o, config: config, report: report}
	replay, err := mrtfeed.Open(o.MRT, w.notice)
	if err != nil {
		return err
	}
	defer replay.Close()
	var live sync.WaitGroup
	defer live.Wait()
	if o.Client != nil || o.BMP != nil {
		live.Go(func() { w.runLive(ctx) })
	}
	if len(o.MRT) > 0 {
		e := w.newEngine()
		defer w.finish(e)
		return replay.Run(ctx, e)
	}
	return nil
}

func (o Options) config() (c engine.Config, err error) {
	c.QuietPeriod = cmp.Or(o.QuietPeriod, DefaultQuietPeriod)
	c.FlapAfter = cmp.Or(o.FlapAfter, max(DefaultFlapAfter, 2*c.QuietPeriod))
	c.ClusterWindow = cmp.Or(o.ClusterWindow, min(DefaultClusterWindow, c.QuietPeriod))
	c.Threshold = cmp.Or(o.Threshold, DefaultThreshold)
	switch {
	case o.Client == nil && o.BMP == nil && len(o.MRT) == 0:
		err = errors.New("there is nothing to watch")
	case c.QuietPeriod < 0 || c.ClusterWindow < 0 || c.FlapAfter < 0:
		err = errors.New("a period is negative")
	case o.TrafficFile != "":
		c.Traffic, err = traffic.Read(o.TrafficFile)
	}
	return c, err
}

// checkRouters fails for a name that is wrong, or if no host answers.
func (o Options) checkRouters(ctx context.Context) error {
	if o.Client == nil {
		return nil
	}
	_, err := o.Client.Routers(ctx)
	if partial, ok := errors.AsType[*client.PartialError](err); ok && len(partial.Hosts) < len(o.Client.HostNames()) {
		err = nil
	}
	for _, name := range o.Routers {
		if err == nil {
			_, err = o.Client.Router(ctx, name)
		}
	}
	return err
}

type watcher struct {
	Options
	config engine.Config
	report func(Report)
	// mu is held for each call of the caller's functions.
	mu sync.Mutex
}

func (w *watcher) newEngine() *engine.Engine {
	return engine.New(w.config, func(c engine.Cluster) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.report(newReport(c, w.config.Traffic != nil))
	})
}

func (w *watcher) notice(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.Notice != nil {
		w.Notice(err)
	}
}

func (w *watcher) runLive(ctx context.Context) {
	live := engine.NewLive(w.newEngine())
	var feeds sync.WaitGroup
	if w.Client != nil {
		feed := &hosted.Feed{Hosts: w.Client, Names: w.Routers, Engine: live, Notice: w.notice, Loaded: func(routers int) {
			if w.BMP == nil {
				live.Do(w.checkTraffic)
			}
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.Ready != nil {
				w.Ready(routers)
			}
		}}
		feeds.Go(func() { feed.Run(ctx) })
	}
	if w.BMP != nil {
		feeds.Go(func() { (&bmpfeed.Station{Engine: live, Notice: w.notice}).Serve(ctx, w.BMP) })
	}
	live.Tick(ctx)
	feeds.Wait()
	if w.BMP != nil {
		live.Do(w.checkTraffic)
	}
	live.Do((*engine.Engine).Finish)
}

func (w *watcher) finish(e *engine.Engine) {
	w.checkTraffic(e)
	e.Finish()
}

// checkTraffic catches a file that is about another network, which would hide
// every disruption in this one.
func (w *watcher) checkTraffic(e *engine.Engine) {
	if share := e.Unrouted(); share >= 0.01 {
		w.notice(fmt.Errorf("no route covers %s of the traffic in %s", percent(share), w.TrafficFile))
	}
}
