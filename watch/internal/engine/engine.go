// Package engine turns changes of best routes into a few clusters that matter.
// It follows Wu, Mao, Rexford and Wang, "Finding a Needle in a Haystack:
// Pinpointing Significant BGP Routing Changes in an IP Network" (NSDI 2005).
//
// The paper's RouteTracker is event.go and its EventClassifier classify.go. Its
// EventCorrelator is burst.go, sessions.go and cluster.go, and its TrafficMeter
// weights.go.
package engine

import (
	"slices"
	"time"
)

// Config holds the paper's timers and thresholds. All must be set.
type Config struct {
	// QuietPeriod without a change ends a prefix's event.
	QuietPeriod time.Duration
	// FlapAfter is the longest that an event may last.
	FlapAfter time.Duration
	// ClusterWindow is how far apart the events of a cluster may start.
	ClusterWindow time.Duration
	// Threshold is the share from which a cluster matters.
	Threshold float64
	// Without Traffic, all prefixes weigh the same.
	Traffic *Traffic
}

// An Engine has no clock but [Engine.Advance], and is not safe for concurrent use.
type Engine struct {
	Config
	emit func(Cluster)
	now  instant

	table map[Key]*entry
	// routed counts the entries that have a route.
	routed int
	// sessions counts the prefixes that use each.
	sessions map[session]int
	owners   map[string]*Router

	// The events that are under way, and those that are remembered in case
	// their prefixes change again.
	open, resting queue
	// Oldest first. Only the last can admit more.
	bursts []*burst
}

// An instant is a time in a third of the space.
type instant int64

func (t instant) add(d time.Duration) instant { return t + instant(d) }
func (t instant) time() time.Time             { return time.Unix(0, int64(t)).UTC() }

// An entry is a prefix's route vector, less the routers that have no route.
type entry struct {
	cells []cell
	event *event
}

type cell struct {
	router        *Router
	path          *Path
	digest, epoch uint32
}

// New returns an engine that calls emit with each cluster that matters.
func New(config Config, emit func(Cluster)) *Engine {
	return &Engine{Config: config, emit: emit, table: map[Key]*entry{}, sessions: map[session]int{}, owners: map[string]*Router{}}
}

// Now reads the clock.
func (e *Engine) Now() time.Time { return e.now.time() }

// Advance sets the clock, unless that would put it back, and does what is due.
func (e *Engine) Advance(t time.Time) {
	now := instant(t.UnixNano())
	if now <= e.now {
		return
	}
	for ev := e.open.first; ev != nil && ev.last.add(e.QuietPeriod) <= now; ev = e.open.first {
		e.now = ev.last.add(e.QuietPeriod)
		e.settle(ev)
	}
	e.now = now
	e.closeBursts()
	for ev := e.resting.first; ev != nil && ev.last.add(e.frequentGap()) < now; ev = e.resting.first {
		e.resting.remove(ev)
		ev.entry.event = nil
		e.prune(ev.key, ev.entry)
	}
}

// Finish emits what is pending, as it stands. The engine is spent afterwards.
func (e *Engine) Finish() {
	for ev := e.open.first; ev != nil; ev = ev.next {
		if !ev.flapping {
			ev.burst.add(e.outcome(ev)).pending = true
		}
	}
	for _, b := range e.bursts {
		e.report(b)
	}
}

// Change sets a router's route for a prefix, now.
func (e *Engine) Change(r *Router, k Key, route Route) {
	en, old := e.store(r, k, route)
	if old.equal(route) {
		e.recount(r, old.Path, route.Path, nil)
		return
	}
	ev := e.track(k, en)
	ev.note(r, old.Path, route.Path)
	if ev.flapping {
		e.recount(r, old.Path, route.Path, nil)
	} else {
		e.recount(r, old.Path, route.Path, e.admitting())
	}
}

// Load is Change for a route that was there before the engine knew of it.
func (e *Engine) Load(r *Router, k Key, route Route) {
	en, old := e.store(r, k, route)
	e.recount(r, old.Path, route.Path, nil)
	if en != nil {
		en.event.forget(r)
		e.prune(k, en)
	}
}

// Mark begins a snapshot of a router's routes, which Sweep ends.
func (e *Engine) Mark(r *Router) { r.epoch++ }

// Sweep withdraws the routes that were not given again since Mark, for the
// prefixes that the snapshot covers.
func (e *Engine) Sweep(r *Router, covers func(Key) bool) {
	for k, en := range e.table {
		if i := en.find(r); i >= 0 && en.cells[i].epoch != r.epoch && covers(k) {
			e.Change(r, k, Route{})
		}
	}
}

// Forget drops a router's routes, which is no change to the network.
func (e *Engine) Forget(r *Router) {
	for k, en := range e.table {
		if en.find(r) >= 0 {
			e.Load(r, k, Route{})
		}
	}
}

// Claim gives the places at which a router is found. Hops that lead there stay
// inside the network.
func (e *Engine) Claim(r *Router, places ...string) {
	for _, place := range r.places {
		if e.owners[place] == r {
			delete(e.owners, place)
		}
	}
	r.places = places
	for _, place := range places {
		e.owners[place] = r
	}
}

func (en *entry) find(r *Router) int {
	return slices.IndexFunc(en.cells, func(c cell) bool { return c.router == r })
}

// store returns no entry for the withdrawal of a prefix that is unknown.
func (e *Engine) store(r *Router, k Key, route Route) (en *entry, old Route) {
	if en = e.table[k]; en == nil {
		if route.Path == nil {
			return nil, old
		}
		en = &entry{}
		e.table[k] = en
	}
	i, had := en.find(r), min(len(en.cells), 1)
	if i >= 0 {
		old = Route{en.cells[i].path, en.cells[i].digest}
	}
	switch c := (cell{r, route.Path, route.Digest, r.epoch}); {
	case route.Path != nil && i >= 0:
		en.cells[i] = c
	case route.Path != nil:
		en.cells = append(en.cells, c)
	case i >= 0:
		en.cells = slices.Delete(en.cells, i, i+1)
	}
	e.routed += min(len(en.cells), 1) - had
	return en, old
}

func (e *Engine) prune(k Key, en *entry) {
	if len(en.cells) == 0 && en.event == nil {
		delete(e.table, k)
	}
}
