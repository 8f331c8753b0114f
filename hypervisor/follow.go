package hypervisor

import (
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// parts name what must be read from the kernel again.
type parts uint8

const (
	// All but routes and next hops: things that are few.
	partInterfaces parts = 1 << iota
	partNextHops
	partRoutes4
	partRoutes6
	// Only what a dump of IPv6 routes may have skipped.
	partSkipped

	partRoutes = partRoutes4 | partRoutes6
	everything = partInterfaces | partNextHops | partRoutes
)

func routesOf(family uint8) parts {
	if family == unix.AF_INET {
		return partRoutes4
	}
	return partRoutes6
}

var groups = []int{
	unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_TC, unix.RTNLGRP_MPLS_ROUTE,
	unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_NETCONF,
	unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV6_NETCONF,
}

// A follower keeps a state equal to a namespace.
//
// It applies notifications where they tell the whole story, and otherwise reads
// parts of the namespace again. The notifications that queue up meanwhile are
// then replayed over what was read. Until that is over, the state is a mixture
// of moments and must not be shown.
type follower struct {
	*state
	kernel *namespace
	parser routeParser

	stale parts
	// What was read, and may be ahead of the notifications being replayed.
	ahead parts
	// Next hops on which state and kernel differed after a link changed. Unless
	// the replay explains each, our guess at what the kernel flushed was wrong.
	suspects objects
	// IPv6 prefixes that the last dump was the first to find. Unless the replay
	// explains each, dumps are skipping routes and one more is due.
	found routeTable
	pass  int
}

func (f *follower) notice(m rtnl.Message) error {
	if len(m.Body) == 0 {
		return rtnl.ErrMalformed
	}
	switch m.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		return f.noticeRoute(m)
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		return f.noticeNextHop(m)
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		return f.noticeLink(m)
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		var n rtnl.Neighbour
		if err := n.Parse(m.Body); err != nil {
			return err
		}
		if m.Type == unix.RTM_DELNEIGH {
			n.State = unix.NUD_FAILED
		}
		f.setObject(neighbourObject(n))
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		f.stale |= partInterfaces
		// Routes die with an address, and a first IPv4 address revives paths.
		if m.Type == unix.RTM_DELADDR || m.Body[0] == unix.AF_INET {
			f.stale |= routesOf(m.Body[0])
		}
	case unix.RTM_NEWRULE, unix.RTM_DELRULE, unix.RTM_NEWNETCONF, unix.RTM_NEWQDISC, unix.RTM_DELQDISC:
		f.stale |= partInterfaces
	}
	return nil
}

func (f *follower) noticeRoute(m rtnl.Message) error {
	if m.Body[0] == unix.AF_MPLS {
		f.stale |= partInterfaces
		return nil
	}
	key, one, err := f.parser.parse(m.Body)
	if one == nil {
		return err
	}
	old := f.routes.get(key)
	var set *routeSet
	if m.Type == unix.RTM_NEWROUTE {
		set = old.with(one, m.Flags)
	} else {
		set = old.without(one)
	}
	f.setRoute(key, old, set)

	part := routesOf(key.family())
	if (f.ahead&part != 0 || key.ipv6 && f.ahead&partSkipped != 0) && (old.ambiguous() || set.ambiguous()) {
		f.stale |= part
	}
	if f.ahead&part == partRoutes6 && m.Type == unix.RTM_DELROUTE {
		f.stale |= partSkipped
	}
	f.found.set(key, nil)
	return nil
}

func (f *follower) noticeNextHop(m rtnl.Message) error {
	var h rtnl.NextHop
	if err := h.Parse(m.Body); err != nil {
		return err
	}
	key := nextHopKey(h.ID)
	delete(f.suspects, key)
	if m.Type == unix.RTM_NEWNEXTHOP {
		// The routes of a black hole change their type.
		if old := f.objects[key]; old != "" && firstIn[rtnl.NextHop](old).Blackhole != h.Blackhole {
			f.stale |= partRoutes
		}
		f.setObject(key, oneRecord(h.Append))
		return nil
	}
	gone := map[uint32]bool{h.ID: true}
	// The groups' own notifications follow, but the state must never name a
	// missing member. Groups that are ahead have dealt with it already.
	if len(h.Group) == 0 && f.ahead&partNextHops == 0 {
		f.leaveGroups(gone)
	}
	f.dropNextHops(gone)
	if f.ahead&partRoutes6 != 0 {
		f.stale |= partSkipped
	}
	return nil
}

func (f *follower) noticeLink(m rtnl.Message) error {
	var l rtnl.Link
	if err := l.Parse(m.Body); err != nil {
		return err
	}
	f.stale |= partInterfaces
	known := firstIn[link](f.objects[linkKey(l.Index)])
	if m.Type == unix.RTM_DELLINK || l.Change&unix.IFF_UP != 0 || l.MTU != known.MTU || known.ignoresLinkDown {
		f.stale |= partRoutes
	}
	switch {
	case f.ahead&partNextHops != 0:
		f.stale |= everything
	case l.Flags&(unix.IFF_RUNNING|unix.IFF_LOWER_UP) == 0:
		// Working this out fails traffic over at once; reading a full table
		// again would take a second.
		gone := f.nextHopsWhere(func(h rtnl.NextHop) bool { return h.Index == l.Index })
		f.leaveGroups(gone)
		f.dropNextHops(gone)
		f.stale |= f.ahead & partRoutes
	}
	return nil
}

// replayed is called when the notifications have caught up with what was read.
func (f *follower) replayed() {
	if len(f.suspects) > 0 {
		f.stale |= everything
	}
	if f.found.len() > 0 {
		f.stale |= partSkipped
	}
	f.ahead, f.suspects, f.found = 0, nil, routeTable{}
}

// reread reads the stale parts. A replay must follow.
func (f *follower) reread() error {
	if err := f.kernel.awaitKernel(); err != nil {
		return err
	}
	if f.stale&partInterfaces != 0 {
		if err := f.rereadObjects(); err != nil {
			return err
		}
	}
	for _, family := range families {
		if f.stale&routesOf(family) != 0 {
			if err := f.rereadRoutes(family); err != nil {
				return err
			}
		}
	}
	if f.stale&(partSkipped|partRoutes6) == partSkipped {
		if err := f.rereadSkipped(); err != nil {
			return err
		}
	}
	f.ahead, f.stale = f.stale, 0
	return nil
}

func (f *follower) rereadObjects() error {
	now, err := f.kernel.read(kindLink, kindAddresses, kindNeighbour, kindNextHop, kindRules, kindNftables, kindDetours, kindLabel)
	if err != nil {
		return err
	}
	for _, of := range []kind{kindLink, kindAddresses, kindNeighbour, kindRules, kindNftables, kindDetours, kindLabel} {
		for k, v := range f.objects.changesTo(now, of) {
			if of == kindLink {
				f.stale |= partRoutes
			}
			f.setObject(k, v)
		}
	}
	changes := f.objects.changesTo(now, kindNextHop)
	if f.stale&partNextHops == 0 {
		f.suspects = changes
		return nil
	}
	// A sink must delete a next hop that it cannot replace, and then needs all
	// that depended on it again.
	gone := map[uint32]bool{}
	for k, v := range changes {
		if !replaceable(f.objects[k], v) {
			gone[k.id] = true
		}
	}
	f.leaveGroups(gone)
	f.dropNextHops(gone)
	for k, v := range f.objects.changesTo(now, kindNextHop) {
		f.setObject(k, v)
	}
	return nil
}

func (f *follower) rereadRoutes(family uint8) error {
	var now routeTable
	if err := f.kernel.readRoutes(&now, family, 0); err != nil {
		return err
	}
	if f.routes.len() == 0 && f.changes == nil {
		// A copy would double the memory that a start takes.
		f.routes = now
		for _, set := range now.all() {
			f.countSet(set, 1)
		}
		return nil
	}
	for k, old := range f.routes.all() {
		if k.family() == family && now.get(k) == nil {
			f.setRoute(k, old, nil)
		}
	}
	for k, set := range now.all() {
		f.setRoute(k, f.routes.get(k), set)
	}
	return nil
}

// rereadSkipped adds the IPv6 routes that earlier dumps passed over.
func (f *follower) rereadSkipped() error {
	var now routeTable
	f.pass++
	if err := f.kernel.readRoutes(&now, unix.AF_INET6, 1+f.pass%7); err != nil {
		return err
	}
	for k, set := range now.all() {
		old := f.routes.get(k)
		if merged := old.filledFrom(set); merged != old {
			f.setRoute(k, old, merged)
			f.found.put(k, merged)
		}
	}
	return nil
}
