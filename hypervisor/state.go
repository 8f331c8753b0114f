package hypervisor

import (
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/internal/rtnl"
)

type gateway struct {
	index uint32
	ip    netip.Addr
}

// A state is the copy of a namespace, with what has changed in it lately.
type state struct {
	objects objects
	routes  routeTable

	// How many prefixes use each set, how many of those sets name each next
	// hop, and how many sets and next hops name each gateway.
	sets     map[*routeSet]int
	nextHops map[uint32]int
	gateways map[gateway]int
	// newGateway is set when gateways gains a key.
	newGateway bool

	tally tally

	// Nil while nobody listens.
	changes *delta
}

func newState() *state {
	return &state{objects: objects{}, sets: map[*routeSet]int{}, nextHops: map[uint32]int{}, gateways: map[gateway]int{}}
}

// count adds n to a count, and reports whether that made or removed the key.
func count[K comparable](counts map[K]int, k K, n int) bool {
	total := counts[k] + n
	if total == 0 {
		delete(counts, k)
	} else {
		counts[k] = total
	}
	return total == 0 || total == n
}

func (s *state) countGateway(index uint32, ip netip.Addr, n int) {
	if ip.IsValid() && count(s.gateways, gateway{index, ip}, n) && n > 0 {
		s.newGateway = true
	}
}

func (s *state) countSet(set *routeSet, n int) {
	if set == nil || !count(s.sets, set, n) {
		return
	}
	for _, r := range set.routes {
		if r.NextHop != 0 {
			count(s.nextHops, r.NextHop, n)
		}
		for _, h := range r.Hops {
			s.countGateway(h.Index, h.Gateway, n)
		}
	}
}

func (s *state) setRoute(k routeKey, old, set *routeSet) {
	if old == set {
		return
	}
	s.countSet(set, 1)
	s.countSet(old, -1)
	s.routes.set(k, set)
	s.tally.note(k)
	if s.changes != nil {
		s.changes.routes.put(k, set)
	}
}

func (s *state) setObject(k objectKey, v records) {
	old := s.objects[k]
	if old == v {
		return
	}
	if k.kind == kindNextHop {
		next, last := firstIn[rtnl.NextHop](v), firstIn[rtnl.NextHop](old)
		s.countGateway(next.Index, next.Gateway, 1)
		s.countGateway(last.Index, last.Gateway, -1)
	}
	s.objects.set(k, v)
	if s.changes != nil {
		s.changes.objects[k] = v
	}
}

// nextHopsWhere returns the ids of the next hops that match.
func (s *state) nextHopsWhere(match func(rtnl.NextHop) bool) map[uint32]bool {
	ids := map[uint32]bool{}
	for k, v := range s.objects {
		if k.kind == kindNextHop && match(firstIn[rtnl.NextHop](v)) {
			ids[k.id] = true
		}
	}
	return ids
}

// leaveGroups takes next hops out of their groups, and adds to them the groups
// that this empties.
func (s *state) leaveGroups(gone map[uint32]bool) {
	isGone := func(m rtnl.Member) bool { return gone[m.ID] }
	for id := range s.nextHopsWhere(func(h rtnl.NextHop) bool { return slices.ContainsFunc(h.Group, isGone) }) {
		group := firstIn[rtnl.NextHop](s.objects[nextHopKey(id)])
		if group.Group = slices.DeleteFunc(group.Group, isGone); len(group.Group) == 0 {
			gone[id] = true
		} else {
			s.setObject(nextHopKey(id), oneRecord(group.Append))
		}
	}
}

// dropNextHops deletes next hops and their routes, as the kernel does without
// announcing the routes.
func (s *state) dropNextHops(gone map[uint32]bool) {
	used := false
	for id := range gone {
		s.setObject(nextHopKey(id), "")
		used = used || s.nextHops[id] > 0
	}
	if !used {
		return
	}
	left := map[*routeSet]*routeSet{}
	for set := range s.sets {
		left[set] = set.except(func(r rtnl.Route) bool { return gone[r.NextHop] })
	}
	for k, set := range s.routes.all() {
		s.setRoute(k, set, left[set])
	}
}
