package engine

import (
	"cmp"
	"slices"
)

type port struct {
	router *Router
	name   string
}

// subnetOf returns the ports whose own subnet a prefix is, or was before an event.
func subnetOf(ev *event) (ports []port) {
	add := func(r *Router, p *Path) {
		if p != nil && p.Protocol == Connected {
			ports = append(ports, port{r, p.Hops[0].Port})
		}
	}
	for _, c := range ev.entry.cells {
		add(c.router, c.path)
	}
	for _, m := range ev.moves {
		add(m.router, m.from)
	}
	return ports
}

// foldLinks puts a link's own subnet with the prefixes that left that link or
// came to it. Its loss is part of the same failure, though of another category.
func foldLinks(groups []*group) []*group {
	users := map[port]*group{}
	for _, g := range groups {
		for _, o := range g.outcomes {
			if len(o.subnetOf) == 0 && o.category != Flapping {
				o.eachPort(func(p port) { users[p] = cmp.Or(users[p], g) })
			}
		}
	}
	subnets := map[*group][]*outcome{}
	for _, g := range groups {
		if g.cause != Unknown {
			continue
		}
		g.outcomes = slices.DeleteFunc(g.outcomes, func(o *outcome) bool {
			for _, p := range o.subnetOf {
				if user := users[p]; user != nil {
					subnets[user] = append(subnets[user], o)
					return true
				}
			}
			return false
		})
	}
	for g, outcomes := range subnets {
		g.outcomes, g.subnets = append(g.outcomes, outcomes...), len(outcomes)
		for _, o := range outcomes {
			g.cause = cmp.Or(g.cause, o.linkCause())
		}
	}
	return slices.DeleteFunc(groups, func(g *group) bool { return len(g.outcomes) == 0 && !g.told })
}

// linkCause reads a link's fate from that of its subnet.
func (o *outcome) linkCause() Cause {
	for _, m := range o.moves {
		switch was, is := m.from != nil && m.from.Protocol == Connected, m.to != nil && m.to.Protocol == Connected; {
		case was && !is:
			return LinkDown
		case is && !was:
			return LinkUp
		}
	}
	return map[Category]Cause{Loss: LinkDown, Gain: LinkUp}[o.category]
}

// eachPort gives f the ports of the routes that an outcome changed.
func (o *outcome) eachPort(f func(port)) {
	for _, m := range o.moves {
		for _, p := range [...]*Path{m.from, m.to} {
			for _, hop := range p.hops() {
				if m.strayed && hop.Port != "" {
					f(port{m.router, hop.Port})
				}
			}
		}
	}
}
