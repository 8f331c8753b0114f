package hypervisor

import (
	"cmp"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// A bulletin writes a state's best routes as messages for observers.
type bulletin struct {
	*state
	messages []*vroomv1.WatchRoutesResponse
	// These are about the last message.
	numbers  map[*routeSet]uint32
	block    *vroomv1.ChangedPrefixes
	prefixes int
}

const bulletinPrefixes = 8192

func newBulletin(s *state) *bulletin { return &bulletin{state: s} }

func (b *bulletin) snapshot() []*vroomv1.WatchRoutesResponse {
	first := b.begin()
	first.SnapshotBegins, first.Addresses = true, b.addresses()
	for k, set := range b.routes.all() {
		b.add(k, set)
	}
	b.messages[len(b.messages)-1].SnapshotEnds = true
	return b.messages
}

// changes includes the routes whose next hop has changed under them.
func (b *bulletin) changes() []*vroomv1.WatchRoutesResponse {
	changed := b.state.changes
	hops, addresses := map[uint32]bool{}, false
	for k := range changed.objects {
		addresses = addresses || k.kind == kindAddresses
		if k.kind == kindNextHop {
			hops[k.id] = true
		}
	}
	if addresses {
		b.begin().Addresses = b.addresses()
	}
	if sets := b.setsThrough(hops); len(sets) > 0 {
		for k, set := range b.routes.all() {
			if sets[set] {
				b.add(k, set)
			}
		}
	}
	for k, set := range changed.routes.all() {
		b.add(k, set)
	}
	return b.messages
}

// setsThrough returns the sets that use next hops, directly or in a group.
func (b *bulletin) setsThrough(hops map[uint32]bool) map[*routeSet]bool {
	if len(hops) == 0 {
		return nil
	}
	groups := b.nextHopsWhere(func(h rtnl.NextHop) bool {
		return slices.ContainsFunc(h.Group, func(m rtnl.Member) bool { return hops[m.ID] })
	})
	sets := map[*routeSet]bool{}
	for set := range b.sets {
		if t := set.target; t != nil && (hops[t.NextHop] || groups[t.NextHop]) {
			sets[set] = true
		}
	}
	return sets
}

func (b *bulletin) begin() *vroomv1.WatchRoutesResponse {
	message := &vroomv1.WatchRoutesResponse{}
	b.messages, b.numbers, b.block, b.prefixes = append(b.messages, message), map[*routeSet]uint32{}, nil, 0
	return message
}

// add leaves out the router's own addresses and link-local prefixes, which lead nowhere.
func (b *bulletin) add(k routeKey, set *routeSet) {
	if k.table == dataplane.TableLocal || k.ipv6 && k.prefix().Addr().IsLinkLocalUnicast() {
		return
	}
	if len(b.messages) == 0 || b.prefixes == bulletinPrefixes {
		b.begin()
	}
	message := b.messages[len(b.messages)-1]
	number, known := b.numbers[set]
	if !known {
		if route := b.best(set); route != nil {
			message.Routes = append(message.Routes, route)
			number = uint32(len(message.GetRoutes()))
		}
		b.numbers[set] = number
	}
	if b.block == nil || b.block.GetTable() != k.table || b.block.GetIpv6() != k.ipv6 {
		b.block = &vroomv1.ChangedPrefixes{Table: k.table, Ipv6: k.ipv6}
		message.Changes = append(message.Changes, b.block)
	}
	address := k.bytes()
	b.block.Prefixes = append(append(b.block.Prefixes, k.bits), address[:(int(k.bits)+7)/8]...)
	b.block.Routes = append(b.block.Routes, number)
	b.prefixes++
}

func (b *bulletin) best(set *routeSet) *vroomv1.BestRoute {
	i := slices.IndexFunc(set.list(), func(r rtnl.Route) bool { return routeTarget(&r) != nil })
	if i < 0 || set.target.Action == dataplane.Local {
		return nil
	}
	route := &vroomv1.BestRoute{Type: set.target.Action.String(), Protocol: uint32(set.routes[i].Protocol)}
	add := func(h rtnl.Hop) {
		path := &vroomv1.FibPath{Port: b.linkName(h.Index), Weight: uint32(max(h.Weight, 1))}
		if h.Gateway.IsValid() {
			path.Gateway = h.Gateway.String()
		}
		route.Paths = append(route.Paths, path)
	}
	for _, path := range set.target.Paths {
		add(rtnl.Hop{Gateway: path.Gateway, Index: path.Port, Weight: path.Weight})
	}
	if id := set.target.NextHop; id != 0 {
		members := firstIn[rtnl.NextHop](b.objects[nextHopKey(id)]).Group
		if len(members) == 0 {
			members = []rtnl.Member{{ID: id}}
		}
		for _, member := range members {
			if h := firstIn[rtnl.NextHop](b.objects[nextHopKey(member.ID)]); h.Blackhole {
				route.Type = dataplane.Blackhole.String()
			} else {
				add(rtnl.Hop{Gateway: h.Gateway, Index: h.Index, Weight: member.Weight})
			}
		}
	}
	slices.SortFunc(route.Paths, func(x, y *vroomv1.FibPath) int {
		return cmp.Or(cmp.Compare(x.GetPort(), y.GetPort()), cmp.Compare(x.GetGateway(), y.GetGateway()))
	})
	return route
}

func (b *bulletin) linkName(index uint32) string {
	return firstIn[link](b.objects[linkKey(index)]).Name
}

func (b *bulletin) addresses() *vroomv1.RouterAddresses {
	all := &vroomv1.RouterAddresses{}
	for k, v := range b.objects {
		if k.kind != kindAddresses {
			continue
		}
		for _, a := range listIn[rtnl.Address](v) {
			all.Addresses = append(all.Addresses, &vroomv1.InterfaceAddress{Interface: b.linkName(k.id), Address: a.Prefix.Addr().String()})
		}
	}
	return all
}
