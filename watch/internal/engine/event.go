package engine

import (
	"slices"
	"time"
)

// A prefix flaps frequently once it has had more than frequentCount events,
// none further than frequentGap from the last. By default that is the paper's 900 s.
const frequentCount = 10

func (c Config) frequentGap() time.Duration { return c.FlapAfter * 3 / 2 }

// An event is a run of changes to one prefix, at any routers, with no quiet
// period among them.
type event struct {
	key         Key
	entry       *entry
	start, last instant
	moves       []move
	changes     int32
	// earlier counts the events that came shortly before it.
	earlier       int32
	gap, flapping bool
	// The burst in which it started, or nil if it is resting.
	burst      *burst
	prev, next *event
}

// A move is what an event does to one element of the route vector.
type move struct {
	router   *Router
	from, to *Path
	// left has a bit for each hop of from that was out of use at some time.
	left uint32
	// At some time the route took another way, or there was none.
	strayed, lost bool
}

// track returns the event to which a change belongs that is made now.
func (e *Engine) track(k Key, en *entry) *event {
	ev := en.event
	switch {
	case ev == nil:
		ev = &event{key: k, entry: en}
		en.event = ev
	case ev.burst == nil:
		e.resting.remove(ev)
		*ev = event{key: k, entry: en, earlier: ev.earlier + 1}
	default:
		e.open.remove(ev)
	}
	if ev.burst == nil {
		ev.start, ev.burst = e.now, e.admitting()
		ev.burst.events++
		ev.burst.open++
	}
	ev.last = e.now
	e.open.push(ev)
	if !ev.flapping && ev.start.add(e.FlapAfter) <= e.now {
		ev.flapping = true
		ev.burst.add(e.flapOutcome(ev, PersistentFlapping))
		ev.burst.open--
	}
	return ev
}

func (ev *event) note(r *Router, from, to *Path) {
	i := slices.IndexFunc(ev.moves, func(m move) bool { return m.router == r })
	if i < 0 {
		i, ev.moves = len(ev.moves), append(ev.moves, move{router: r, from: from})
	}
	m := &ev.moves[i]
	m.to = to
	m.strayed = m.strayed || !sameWay(m.from, to)
	m.lost = m.lost || to == nil
	for n, hop := range m.from.hops() {
		if !to.has(hop) {
			m.left |= 1 << (n % 32)
		}
	}
	ev.changes++
	ev.gap = ev.gap || r.AfterGap
}

func (ev *event) forget(r *Router) {
	if ev != nil {
		ev.moves = slices.DeleteFunc(ev.moves, func(m move) bool { return m.router == r })
	}
}

// settle ends an event whose quiet period has passed.
func (e *Engine) settle(ev *event) {
	switch o := e.outcome(ev); {
	case !ev.flapping:
		ev.burst.add(o)
		ev.burst.open--
		if ev.earlier == frequentCount {
			ev.burst.add(e.flapOutcome(ev, FrequentFlapping))
		}
	case o.category != Transient && o.category != Distant:
		// Its flapping was reported long ago, but not where that would leave it.
		o.start = o.end
		e.admitting().add(o)
	}
	e.open.remove(ev)
	ev.burst, ev.moves = nil, nil
	e.resting.push(ev)
}

// A queue holds events in the order of their last changes.
type queue struct{ first, last *event }

func (q *queue) push(ev *event) {
	if ev.prev = q.last; q.last == nil {
		q.first = ev
	} else {
		q.last.next = ev
	}
	q.last = ev
}

func (q *queue) remove(ev *event) {
	if ev.prev == nil {
		q.first = ev.next
	} else {
		ev.prev.next = ev.next
	}
	if ev.next == nil {
		q.last = ev.prev
	} else {
		ev.next.prev = ev.prev
	}
	ev.prev, ev.next = nil, nil
}
