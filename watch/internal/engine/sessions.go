package engine

import (
	"cmp"
	"maps"
	"slices"
)

// A session is a router's session or adjacency with one neighbour.
type session struct {
	router      *Router
	peer, place string
	protocol    Protocol
}

func sessionOf(r *Router, p *Path, hop Hop) (s session, ok bool) {
	return session{r, hop.Peer, hop.Place, p.Protocol}, hop.Peer != "" && p.Protocol >= IGP
}

// A swing is what became of a session during a burst.
type swing struct {
	// Its prefixes at the start, at the end, and when it last prolonged the burst.
	start, end, mark int
	// emptied is set if it had none at some time.
	emptied bool
	// What a feed has said of it, and when it first and last did.
	told        Cause
	first, last instant
	// How many of the burst's events left it, and how many came to it.
	left, joined int
}

// The loss of a session's only prefix is as likely a withdrawal.
const fewestPrefixes = 2

// most reports whether part is at least 90% of whole.
func most(part, whole int) bool { return whole >= fewestPrefixes && part*10 >= whole*9 }

// recount follows a route from one path to another. Without a burst, that is
// nothing that happened to its sessions.
func (e *Engine) recount(r *Router, from, to *Path, b *burst) {
	if from == to || from != nil && to != nil && from.Protocol == to.Protocol && slices.Equal(from.Hops, to.Hops) {
		return
	}
	e.count(r, to, 1, b)
	e.count(r, from, -1, b)
}

func (e *Engine) count(r *Router, p *Path, n int, b *burst) {
	if p != nil && p.Protocol == IGP {
		r.igpRoutes += n
	}
	for _, hop := range p.hops() {
		s, ok := sessionOf(r, p, hop)
		if !ok {
			continue
		}
		prefixes := e.sessions[s] + n
		if b != nil {
			w := b.swing(s, prefixes-n)
			w.emptied = w.emptied || prefixes == 0 || prefixes == n
			if w.end = prefixes; max(w.end-w.mark, w.mark-w.end) >= max(fewestPrefixes, max(w.start, w.end)/100) {
				w.mark = w.end
				e.prolong(b)
			}
		} else if last := e.lastBurst(); last != nil && e.now < last.admitsUntil && last.swings[s] != nil {
			w := last.swings[s]
			w.start, w.end, w.mark = w.start+n, prefixes, w.mark+n
		}
		if e.sessions[s] = prefixes; prefixes == 0 {
			delete(e.sessions, s)
		}
	}
}

func (b *burst) swing(s session, prefixes int) *swing {
	w := b.swings[s]
	if w == nil {
		w = &swing{start: prefixes, end: prefixes, mark: prefixes}
		b.swings[s] = w
	}
	return w
}

// SetSession says that a BGP session has come up or gone down, where a feed
// knows that. The changes to its routes are the feed's to make.
func (e *Engine) SetSession(r *Router, peer string, up bool) {
	b := e.admitting()
	s := session{router: r, peer: peer, protocol: BGP}
	w := b.swing(s, e.sessions[s])
	if w.last = e.now; w.told == Unknown {
		w.first = e.now
	}
	switch {
	case !up:
		w.told = SessionDown
	case w.told == SessionDown:
		w.told = SessionReset
	case w.told == Unknown:
		w.told = SessionUp
	}
	e.prolong(b)
}

// crossings yields the sessions that an outcome left, and those that it joined.
func (o *outcome) crossings(yield func(c crossing) bool) {
	for _, m := range o.moves {
		for n, hop := range m.from.hops() {
			if s, ok := sessionOf(m.router, m.from, hop); ok && m.left&(1<<(n%32)) != 0 && !yield(crossing{s, m, true}) {
				return
			}
		}
		for _, hop := range m.to.hops() {
			if s, ok := sessionOf(m.router, m.to, hop); ok && !m.from.has(hop) && !yield(crossing{s, m, false}) {
				return
			}
		}
	}
}

type crossing struct {
	session session
	move    move
	leaves  bool
}

// blames reports whether the session's own failure or recovery would explain a crossing.
func (e *Engine) blames(b *burst, o *outcome, c crossing) bool {
	s, m, path := c.session, c.move, c.move.to
	// Nobody leaves a dead session for a better route, or joins a new one for a worse.
	against := Worse
	if c.leaves {
		path, against = m.from, Better
	}
	if e.direction(m) == against && !m.lost && !sameWay(m.from, m.to) {
		return false
	}
	neighbour := e.owners[s.place]
	// What happened at an exit, or to the neighbour itself, is nearer the cause.
	upstream := func(n move) bool {
		return n.router == neighbour && (n.lost || n.from == nil) || n.router != s.router && n.strayed && (e.external(n.from) || e.external(n.to))
	}
	switch {
	case neighbour == nil:
		return !path.Internal
	case s.protocol == IGP, slices.ContainsFunc(o.moves, upstream):
		return false
	}
	if igp := b.swings[session{s.router, s.peer, s.place, IGP}]; igp != nil && igp.emptied {
		return false // the link, which iBGP goes round
	}
	// With an IGP, going from one of our routers to another is a hot potato.
	return m.from == nil || m.to == nil || m.lost && sameWay(m.from, m.to) || s.protocol == BGP && s.router.igpRoutes == 0
}

func (w *swing) cause() Cause {
	switch {
	case w.told != Unknown:
		return w.told
	case most(w.left, w.start) && most(w.start-w.end, w.start):
		return SessionDown
	case most(w.left, w.start):
		return SessionReset
	case most(w.joined, w.end) && most(w.end-w.start, w.end):
		return SessionUp
	}
	return Unknown
}

// A link is the same for the two ends of a session between watched routers.
type link struct{ router, neighbour string }

func (e *Engine) neighbourOf(s session) string {
	if owner := e.owners[s.place]; owner != nil {
		return owner.Name
	}
	return s.peer
}

func (e *Engine) linkOf(s session) link {
	l := link{s.router.Name, e.neighbourOf(s)}
	if e.owners[s.place] != nil && l.neighbour < l.router {
		l.router, l.neighbour = l.neighbour, l.router
	}
	return l
}

// groupBySession finds the sessions that went down or came up, and gives them
// their outcomes, of whatever category. Sessions that did the same at one
// router make one group, since they most likely share a cable or a neighbour.
func (e *Engine) groupBySession(b *burst) []*group {
	for _, o := range b.outcomes {
		for c := range o.crossings {
			switch w := b.swings[c.session]; {
			case w == nil || o.category == Flapping || !e.blames(b, o, c):
			case c.leaves:
				w.left++
			default:
				w.joined++
			}
		}
	}
	var groups []*group
	type fate struct {
		router string
		cause  Cause
	}
	byLink, byFate := map[link]*group{}, map[fate]*group{}
	// Failures go first: where their prefixes flee to has not come up.
	failed := slices.DeleteFunc(slices.Collect(maps.Keys(b.swings)), func(s session) bool { return b.swings[s].cause() == Unknown })
	slices.SortFunc(failed, func(x, y session) int {
		return cmp.Or(cmp.Compare(b.swings[x].cause(), b.swings[y].cause()), cmp.Compare(x.router.Name, y.router.Name), cmp.Compare(x.peer, y.peer))
	})
	for _, s := range failed {
		w, l := b.swings[s], e.linkOf(s)
		f := fate{l.router, w.cause()}
		g := cmp.Or(byLink[l], byFate[f])
		if g == nil {
			g = &group{cause: w.cause(), order: len(groups)}
			groups, byFate[f] = append(groups, g), g
		}
		byLink[l] = g
		g.addSession(Session{s.router.Name, e.neighbourOf(s)}, w)
	}
	if len(groups) == 0 {
		return nil
	}
	for _, o := range b.outcomes {
		var first *group
		for c := range o.crossings {
			if g := byLink[e.linkOf(c.session)]; g != nil && (first == nil || g.order < first.order) {
				first = g
			}
		}
		if first != nil && o.category != Flapping {
			first.take(o)
		}
	}
	return slices.DeleteFunc(groups, func(g *group) bool { return len(g.outcomes) == 0 && !g.told })
}
