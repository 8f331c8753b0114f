package engine

import (
	"cmp"
	"slices"
)

// A Category says what an event did to the way of the traffic.
type Category uint8

// The categories, by severity.
const (
	Distant Category = iota
	Transient
	Internal
	SingleExternal
	MultipleExternal
	Gain
	Loss
	Flapping
)

// A Direction says how new routes compare with the old.
type Direction uint8

// The directions, which add up as bits.
const (
	Equal Direction = iota
	Better
	Worse
	Mixed
)

// A Cause is what lies behind a cluster.
type Cause uint8

// The causes.
const (
	Unknown Cause = iota
	SessionReset
	SessionDown
	SessionUp
	LinkDown
	LinkUp
	PersistentFlapping
	FrequentFlapping
)

// An outcome is an event that has been classified.
type outcome struct {
	key        Key
	start, end instant
	moves      []move
	subnetOf   []port
	changes    int32
	category   Category
	direction  Direction
	// Set only for flapping.
	cause        Cause
	gap, pending bool
	// clustered is set once a cluster has taken it.
	clustered bool
}

func (e *Engine) outcome(ev *event) *outcome {
	o := &outcome{key: ev.key, start: ev.start, end: ev.last, moves: ev.moves, subnetOf: subnetOf(ev), changes: ev.changes, gap: ev.gap}
	o.category, o.direction = e.classify(ev)
	return o
}

func (e *Engine) flapOutcome(ev *event, cause Cause) *outcome {
	o := e.outcome(ev)
	o.category, o.direction, o.cause, o.moves = Flapping, Equal, cause, slices.Clone(o.moves)
	return o
}

// external reports whether a path is an exit from the network.
func (e *Engine) external(p *Path) bool {
	return p != nil && !p.Internal && slices.ContainsFunc(p.Hops, func(h Hop) bool { return e.owners[h.Place] == nil })
}

// classify compares the route vectors before and after an event. In the paper's
// full mesh, either all routers have a route or none has. Here some may be cut
// off while the exits stay as they are, which is a loss of reachability too.
func (e *Engine) classify(ev *event) (Category, Direction) {
	var (
		exit                   *Router
		several, strayed, path bool
		lost, gained           int
		outside, inside        Direction
	)
	for _, m := range ev.moves {
		strayed = strayed || m.strayed
		switch {
		case sameWay(m.from, m.to):
			inside |= e.direction(m)
			continue
		case e.external(m.from) || e.external(m.to):
			// Two feeds may tell of the same router.
			several = several || exit != nil && exit.Name != m.router.Name
			exit, outside = m.router, outside|e.direction(m)
		default:
			path, inside = true, inside|e.direction(m)
		}
		if m.to == nil {
			lost++
		} else if m.from == nil {
			gained++
		}
	}
	after := len(ev.entry.cells)
	before := after + lost - gained
	switch {
	case before > 0 && after == 0:
		return Loss, Worse
	case before == 0 && after > 0:
		return Gain, Better
	case several:
		return MultipleExternal, outside
	case exit != nil:
		return SingleExternal, outside
	case lost > 0:
		return Loss, Worse
	case gained > 0:
		return Gain, Better
	case path:
		return Internal, inside
	case strayed:
		return Transient, inside
	}
	return Distant, inside
}

// direction compares a move's routes by the decision process, short of IGP costs.
func (e *Engine) direction(m move) Direction {
	c := compareBool(m.to != nil, m.from != nil)
	if m.from != nil && m.to != nil {
		c = cmp.Or(m.to.Rank.Compare(m.from.Rank), compareBool(e.external(m.to), e.external(m.from)))
	}
	return [...]Direction{Worse, Equal, Better}[c+1]
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}
