package engine

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// A Cluster is a group of events that seem to have one cause.
type Cluster struct {
	Start, End time.Time
	Category   Category
	Direction  Direction
	Cause      Cause
	Routers    []string
	Sessions   []Session
	// The heaviest prefixes, and the largest shifts.
	Sample []Key
	Shifts []Shift

	Prefixes, Unreachable, Changes int
	Share                          float64
	Pending, Gap                   bool
}

// A Session is a router's, with a neighbour.
type Session struct{ Router, Neighbour string }

// A Shift counts the prefixes that a router moved from one way to another.
type Shift struct {
	Router, From, To string
	Prefixes         int
}

const examples = 5

// A group is a cluster in the making.
type group struct {
	cause    Cause
	outcomes []*outcome
	// subnets counts the last outcomes, which foldLinks has added.
	subnets  int
	order    int
	sessions []Session
	// A feed has told of its sessions, between first and last.
	told        bool
	first, last instant
}

func (g *group) take(o *outcome) {
	g.outcomes, o.clustered = append(g.outcomes, o), true
}

func (g *group) addSession(s Session, w *swing) {
	if !slices.Contains(g.sessions, s) {
		g.sessions = append(g.sessions, s)
	}
	if w.told != Unknown {
		g.told, g.first, g.last = true, min(cmp.Or(g.first, w.first), w.first), max(g.last, w.last)
	}
}

// groupByCategory groups the outcomes that no session has taken.
func (e *Engine) groupByCategory(b *burst) (groups []*group) {
	type kind struct {
		category  Category
		direction Direction
		cause     Cause
	}
	latest := map[kind]*group{}
	for _, o := range b.outcomes {
		if o.clustered {
			continue
		}
		k := kind{o.category, o.direction, o.cause}
		g := latest[k]
		if g == nil || o.category != Flapping && g.outcomes[0].start.add(e.ClusterWindow) < o.start {
			g = &group{cause: o.cause}
			groups, latest[k] = append(groups, g), g
		}
		g.take(o)
	}
	return groups
}

// kind returns the commonest category and direction. Those of a reset are
// settled, even if the table came back too slowly for some prefixes.
func (g *group) kind() (category Category, direction Direction) {
	var categories [Flapping + 1]int
	var directions [Mixed + 1]int
	for _, o := range g.outcomes[:len(g.outcomes)-g.subnets] {
		categories[o.category]++
		directions[o.direction]++
	}
	switch {
	case g.cause == SessionReset:
		return Transient, Equal
	case len(g.outcomes) == 0:
		return Distant, Equal
	}
	for c, n := range categories {
		if n >= categories[category] {
			category = Category(c)
		}
	}
	return category, Direction(slices.Index(directions[:], slices.Max(directions[:])))
}

func (e *Engine) describe(g *group, prefixes []weighted, share float64) Cluster {
	c := Cluster{Cause: g.cause, Sessions: g.sessions, Prefixes: len(prefixes), Share: share}
	c.Category, c.Direction = g.kind()
	routers, start, end := map[string]bool{}, g.first, g.last
	for _, s := range g.sessions {
		routers[s.Router] = true
	}
	for _, o := range g.outcomes {
		start, end = min(cmp.Or(start, o.start), o.start), max(end, o.end)
		c.Changes += int(o.changes)
		c.Pending, c.Gap = c.Pending || o.pending, c.Gap || o.gap
		for _, m := range o.moves {
			routers[m.router.Name] = true
		}
	}
	for _, p := range prefixes {
		if p.lost {
			c.Unreachable++
		}
		if len(c.Sample) < examples {
			c.Sample = append(c.Sample, p.key)
		}
	}
	c.Start, c.End, c.Routers = start.time(), end.time(), slices.Sorted(maps.Keys(routers))
	if c.Category != Transient && c.Category != Flapping {
		c.Shifts = e.shifts(g.outcomes[:len(g.outcomes)-g.subnets])
	}
	return c
}

func (e *Engine) shifts(outcomes []*outcome) []Shift {
	// Naming takes long, and a million moves share a few paths.
	moves := map[move]int{}
	for _, o := range outcomes {
		for _, m := range o.moves {
			if !sameWay(m.from, m.to) {
				moves[move{router: m.router, from: m.from, to: m.to}]++
			}
		}
	}
	named := map[Shift]int{}
	for m, n := range moves {
		named[Shift{Router: m.router.Name, From: e.name(m.from), To: e.name(m.to)}] += n
	}
	var shifts []Shift
	for s, n := range named {
		s.Prefixes = n
		shifts = append(shifts, s)
	}
	slices.SortFunc(shifts, func(a, b Shift) int {
		return cmp.Or(b.Prefixes-a.Prefixes, cmp.Compare(a.Router, b.Router), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return shifts[:min(len(shifts), examples)]
}

// name calls a watched router by its name, and not by the hop's.
func (e *Engine) name(p *Path) string {
	var names []string
	for _, hop := range p.hops() {
		name := hop.Name
		if owner := e.owners[hop.Place]; owner != nil {
			if name = owner.Name; hop.Port != "" {
				name += " on " + hop.Port
			}
		}
		names = append(names, name)
	}
	return strings.Join(names, " + ")
}
