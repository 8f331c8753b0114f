package engine

import (
	"cmp"
	"slices"
)

// A burst holds the events that start close together, until they have ended and
// can be clustered. It admits events for the cluster window, and for longer
// while a session's prefixes are leaving or arriving: a full table can take minutes.
type burst struct {
	start, admitsUntil instant
	// How many events started in it, and how many of those are still under way.
	events, open int
	outcomes     []*outcome
	swings       map[session]*swing
	// routed is the size of the table at its start.
	routed int
}

// admitting returns the burst for what starts now.
func (e *Engine) admitting() *burst {
	if b := e.lastBurst(); b != nil && e.now < b.admitsUntil {
		return b
	}
	b := &burst{start: e.now, admitsUntil: e.now.add(e.ClusterWindow), swings: map[session]*swing{}, routed: e.routed}
	e.bursts = append(e.bursts, b)
	return b
}

func (e *Engine) lastBurst() *burst {
	if len(e.bursts) == 0 {
		return nil
	}
	return e.bursts[len(e.bursts)-1]
}

func (e *Engine) prolong(b *burst) {
	b.admitsUntil = max(b.admitsUntil, min(e.now.add(e.QuietPeriod), b.start.add(e.FlapAfter)))
}

func (b *burst) add(o *outcome) *outcome {
	if len(o.moves) > 0 { // or its routers have been forgotten
		b.outcomes = append(b.outcomes, o)
	}
	return o
}

// closeBursts reports those whose events have ended. A large one does not wait
// for its last hundredth, which is clustered by itself later.
func (e *Engine) closeBursts() {
	e.bursts = slices.DeleteFunc(e.bursts, func(b *burst) bool {
		if e.now < b.admitsUntil || b.open*100 > b.events {
			return false
		}
		e.report(b)
		b.events, b.outcomes, b.swings = b.open, nil, nil
		return b.open == 0
	})
}

// report clusters a burst's outcomes, and emits the clusters that matter.
func (e *Engine) report(b *burst) {
	slices.SortStableFunc(b.outcomes, func(x, y *outcome) int { return cmp.Compare(x.start, y.start) })
	groups := e.groupBySession(b)
	groups = foldLinks(append(groups, e.groupByCategory(b)...))
	scale := e.newScale(b)
	var clusters []Cluster
	for _, g := range groups {
		prefixes, share := scale.weigh(g.outcomes)
		if g.cause != Unknown || share >= e.Threshold {
			clusters = append(clusters, e.describe(g, prefixes, share))
		}
	}
	slices.SortStableFunc(clusters, func(x, y Cluster) int { return x.Start.Compare(y.Start) })
	for _, c := range clusters {
		e.emit(c)
	}
}
