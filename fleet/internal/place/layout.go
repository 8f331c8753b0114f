package place

import (
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/risk"
)

// layout is a placement, in which some routers may be nowhere, with its loads.
type layout struct {
	*problem
	at      []int
	on      [][]int
	used    []amounts
	load    []float64 // by host
	carried []int64   // by arc
	busiest maxTree
	// empty counts the hosts that take routers and have none, and idling those
	// of them that are on anyway.
	empty, idling int

	// The sums behind the objectives.
	loadSquares, arcSquares, stretch, fragility, power float64
	// broken counts the hard limits that are exceeded. excess sums by how many
	// millionths the soft ones are.
	broken int
	excess int64

	// cuts lags behind by the routers in unsettled.
	cuts        *risk.Tracker
	unsettled   []int
	isUnsettled []bool
	firstCuts   *risk.Tracker // those at the start, once an explanation has needed them

	// unordered is set if a search found a layout, and no way to it.
	unordered bool

	shares []graph.Share
}

// whole is the excess of a constraint that is either kept or not.
const whole = 1e6

// newLayout puts each router where it is now, and sets the problem's limits by the loads there.
func newLayout(p *problem) *layout {
	p.arcs = slices.Repeat([]limit{newLimit(0, 0, 0)}, 2*len(p.Underlay.Links))
	now := p.fill()
	for i := range p.hosts {
		if p.hosts[i].crowd = math.MaxInt64; p.holdCrowds {
			p.hosts[i].crowd = max(int64(p.Crowd()), now.used[i][slots])
		}
		for k, capacity := range capacities(&p.state.Hosts[i]) {
			headroom := 0.0
			if k == throughput {
				headroom = p.options.Headroom
			}
			p.hosts[i].limits[k] = newLimit(capacity, now.used[i][k], headroom)
		}
	}
	for arc, carried := range now.carried {
		p.arcs[arc] = newLimit(p.Underlay.Links[arc/2].Capacity, carried, p.options.Headroom)
		if l := &p.arcs[arc]; l.capacity > 0 && carried > l.capacity {
			l.peak += int64(p.options.MigrationRate) // or no router could ever leave by it
		}
	}
	p.leastSpares = min(p.spares, now.empty)
	l := p.fill()
	l.cuts = p.AvoidableCuts()
	if p.holdCuts {
		l.cuts.Hold()
	}
	return l
}

func (p *problem) fill() *layout {
	l := &layout{
		problem: p, at: slices.Repeat([]int{nowhere}, len(p.routers)), isUnsettled: make([]bool, len(p.routers)),
		on: make([][]int, len(p.hosts)), used: make([]amounts, len(p.hosts)), load: make([]float64, len(p.hosts)),
		carried: make([]int64, len(p.arcs)), busiest: newMaxTree(len(p.arcs)),
	}
	for _, h := range p.hosts {
		if h.needed != "" {
			l.power += h.idle
		}
		if h.closed == "" {
			l.empty++
		}
		if h.closed == "" && h.needed != "" {
			l.idling++
		}
	}
	l.excess = whole * int64(max(0, p.spares-l.empty))
	l.moveAll(p.At)
	return l
}

// move takes a router to a host or nowhere, from either.
func (l *layout) move(r, to int) {
	from := l.at[r]
	if from == to {
		return
	}
	if from != nowhere {
		l.count(r, -1)
		on := l.on[from]
		on[slices.Index(on, r)] = on[len(on)-1]
		l.on[from] = on[:len(on)-1]
	}
	if l.at[r] = to; to != nowhere {
		l.on[to] = append(l.on[to], r)
		l.count(r, 1)
	}
	if !l.isUnsettled[r] {
		l.isUnsettled[r], l.unsettled = true, append(l.unsettled, r)
	}
}

func (l *layout) moveAll(at []int) {
	for r, h := range at {
		l.move(r, h)
	}
}

// settle brings cuts up to date, which costs more than all else in a move.
func (l *layout) settle() *risk.Tracker {
	for _, r := range l.unsettled {
		l.cuts.Move(r, l.at[r])
		l.isUnsettled[r] = false
	}
	l.unsettled = l.unsettled[:0]
	l.cuts.Settle()
	return l.cuts
}

// count adds a router to the loads and sums, or with a sign of -1 takes it out.
func (l *layout) count(r, sign int) {
	l.countLocally(r, sign)
	for _, f := range l.routers[r].flows {
		l.countFlow(&l.flows[f], sign)
	}
}

// countLocally is count without the router's links, which take most of the time.
func (l *layout) countLocally(r, sign int) {
	router, h := &l.routers[r], l.at[r]
	l.countHost(h, &router.needs, sign)
	for _, rival := range router.rivals {
		if !l.clash(rival, h) {
			continue
		}
		if h == router.origin && l.at[rival.router] == l.routers[rival.router].origin {
			l.excess += int64(sign) * whole
		} else {
			l.broken += sign
		}
	}
	l.fragility += float64(sign) * l.weakness(router, h)
}

// weakness is what a router on host h adds to the objective of reliability, cuts
// aside: by running away from its cables, and beside its twins.
func (l *layout) weakness(router *router, h int) (sum float64) {
	site := l.hosts[h].site
	for _, end := range router.cables {
		if end == h || end == site {
			continue
		}
		if end < len(l.hosts) && l.hosts[end].site == site {
			sum += 0.5 / float64(len(router.cables))
		} else {
			sum += 1 / float64(len(router.cables))
		}
	}
	for _, twin := range router.twins {
		if other := l.at[twin.router]; other == h {
			sum += twin.weight
		} else if other != nowhere && l.hosts[other].site == site {
			sum += twin.weight / 2
		}
	}
	return sum
}

// clash reports whether a router on host h is too close to its rival.
func (l *layout) clash(r rival, h int) bool {
	other := l.at[r.router]
	return other == h || r.site && other != nowhere && l.hosts[other].site == l.hosts[h].site
}

func (l *layout) countHost(h int, needs *amounts, sign int) {
	host, used, load := &l.hosts[h], &l.used[h], 0.0
	for k, need := range needs {
		l.change(&used[k], int64(sign)*need, &host.limits[k])
		if part := float64(used[k]) * host.per[k]; part > load {
			load = part
		}
	}
	l.loadSquares += host.share * (load*load - l.load[h]*l.load[h])
	l.load[h] = load
	l.power += float64(sign) * host.busy * float64(needs[host.meter])
	more := max(used[slots], used[slots]-int64(sign))
	if more > host.crowd {
		l.broken += sign
	}
	if more == 1 {
		l.countUse(host, sign)
	}
}

// countUse is for a host's first router, or with a sign of -1 its last.
func (l *layout) countUse(host *host, sign int) {
	if host.needed == "" {
		l.power += float64(sign) * host.idle
	}
	if host.closed != "" {
		return
	}
	fewer := min(l.empty, l.empty-sign)
	l.empty -= sign
	if fewer < l.spares {
		l.excess += int64(sign) * whole
	}
	if fewer < l.leastSpares {
		l.broken += sign
	}
	if host.needed == "" {
		return
	}
	// Another host must stay on in place of this one, if it was a spare.
	if min(l.idling, l.idling-sign) < l.spares {
		l.power += float64(sign) * l.standby
	}
	l.idling -= sign
}

func (l *layout) change(load *int64, by int64, limit *limit) {
	old := *load
	*load += by
	if max(old, *load) <= limit.soft || limit.capacity == 0 {
		return
	}
	l.excess += limit.excess(*load) - limit.excess(old)
	if over := *load > limit.hard; over && old <= limit.hard {
		l.broken++
	} else if !over && old > limit.hard {
		l.broken--
	}
}

func (l *limit) excess(load int64) int64 {
	if load <= l.soft {
		return 0
	}
	return 1 + int64(whole*float64(load-l.soft)/float64(l.capacity))
}

func (l *layout) countFlow(f *flow, sign int) {
	a, b := f.ends(l.at)
	if a == nowhere || b == nowhere || a == b {
		return
	}
	if !l.Underlay.Reaches(a, b) {
		l.broken += sign
		return
	}
	if stretch := l.Underlay.Delay(a, b) - f.base; stretch > 0 {
		l.stretch += float64(sign) * stretch
		if stretch > f.hard {
			l.broken += sign
		} else if stretch > f.soft {
			l.excess += int64(sign) * whole
		}
	}
	l.carry(a, b, f.ab, sign)
	l.carry(b, a, f.ba, sign)
}

func (l *layout) carry(from, to int, rate float64, sign int) {
	if rate == 0 {
		return
	}
	l.shares = l.Underlay.Path(l.shares[:0], from, to)
	for _, share := range l.shares {
		limit := &l.arcs[share.Arc]
		l.change(&l.carried[share.Arc], int64(sign)*int64(rate*share.Part), limit)
		if limit.capacity > 0 {
			old, load := l.busiest.leaf(share.Arc), float64(l.carried[share.Arc])/float64(limit.capacity)
			l.arcSquares += load*load - old*old
			l.busiest.set(share.Arc, load)
		}
	}
}

// hasRoom reports whether a host's own limits allow one more router.
func (l *layout) hasRoom(h, r int) bool {
	for k, need := range &l.routers[r].needs {
		if l.used[h][k]+need > l.hosts[h].limits[k].hard {
			return false
		}
	}
	return true
}
