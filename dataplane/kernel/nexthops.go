package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// Next-hop objects have three ranges of ids. The lowest lead to lo, which the
// tc program takes for a punt: the action, plus puntHop6 for IPv6. Then come
// groups, under their target's id; even one hop is a group, because Linux
// replaces a group only with a group. Their members are above those.
const (
	puntHop6 = 8
	firstHop = uint32(core.MaxTargetID) + 1
)

// A hopKey is a member of groups. With no wire it is a black hole.
type hopKey struct {
	family  uint8
	wire    uint32
	gateway netip.Addr
}

type hop struct {
	hopKey
	id     uint32
	groups int
}

type group struct {
	members []rtnl.Member
	hops    []*hop
	// The attribute that gives its routes their MTU.
	metrics []byte
}

type nextHops struct {
	hops     map[hopKey]*hop
	lastHop  uint32
	groups   map[core.TargetID]group
	puntHops [core.FirstGroup]bool
}

func (f *fib) adoptNextHops() error {
	f.nextHops = nextHops{hops: map[hopKey]*hop{}, groups: map[core.TargetID]group{}, lastHop: firstHop}
	bodies, err := f.conn.List(unix.RTM_GETNEXTHOP, make([]byte, rtnl.SizeofNextHop))
	if err != nil {
		return fmt.Errorf("list next hops: %w", err)
	}
	byID := map[uint32]*hop{}
	for _, body := range bodies {
		var n rtnl.NextHop
		if err := n.Parse(body); err != nil {
			return err
		}
		switch {
		case n.ID < uint32(core.FirstGroup):
			f.puntHops[n.ID] = true
		case n.ID < firstHop:
			f.groups[core.TargetID(n.ID)] = group{members: n.Group}
		default:
			h := &hop{hopKey: hopKey{n.Family, n.Index, n.Gateway}, id: n.ID}
			f.hops[h.hopKey], byID[h.id], f.lastHop = h, h, max(f.lastHop, h.id)
		}
	}
	for id, g := range f.groups {
		for _, m := range g.members {
			if h := byID[m.ID]; h != nil {
				h.groups++
				g.hops = append(g.hops, h)
			}
		}
		f.groups[id] = g
	}
	return nil
}

func (f *fib) puntHop(action dataplane.Action, family dataplane.Family) (uint32, error) {
	id := uint32(action)
	if family == dataplane.IPv6 {
		id |= puntHop6
	}
	if !f.puntHops[id] {
		if err := f.putNextHop(rtnl.NextHop{ID: id, Family: addressFamily(family), Index: core.Loopback}); err != nil {
			return 0, fmt.Errorf("add the next hop for punts: %w", err)
		}
		f.puntHops[id] = true
	}
	return id, nil
}

func (f *fib) putNextHop(n rtnl.NextHop) error {
	n.Protocol = protocol
	return f.conn.Do(unix.RTM_NEWNEXTHOP, replace, n.Append(nil))
}

func (f *fib) PutGroup(id core.TargetID, g core.Group) error {
	next := group{metrics: routeMetrics(g.MTU)}
	hops := g.Hops
	switch g.Action {
	case dataplane.Blackhole:
		hops = []core.Hop{{Weight: 1}}
	case dataplane.SlowPath:
		hops = []core.Hop{{Wire: core.Loopback, Weight: 1}}
	default:
	}
	for _, h := range hops {
		key := hopKey{addressFamily(g.Family), h.Wire, h.Gateway}
		if h.Gateway.IsValid() {
			key.family = rtnl.Family(h.Gateway)
		}
		member, err := f.takeHop(key)
		if err != nil {
			f.releaseHops(next.hops)
			return err
		}
		next.hops = append(next.hops, member)
		next.members = append(next.members, rtnl.Member{ID: member.id, Weight: h.Weight})
	}
	if !slices.Equal(f.groups[id].members, next.members) {
		if err := f.putNextHop(rtnl.NextHop{ID: uint32(id), Group: next.members}); err != nil {
			f.releaseHops(next.hops)
			return fmt.Errorf("write next-hop group: %w", err)
		}
	}
	f.releaseHops(f.groups[id].hops)
	f.groups[id] = next
	return nil
}

func (f *fib) DeleteGroup(id core.TargetID) error {
	f.deleteNextHop(uint32(id))
	f.releaseHops(f.groups[id].hops)
	delete(f.groups, id)
	return nil
}

func (f *fib) deleteNextHop(id uint32) {
	f.conn.Queue(unix.RTM_DELNEXTHOP, 0, (&rtnl.NextHop{ID: id}).Append(nil))
}

func (f *fib) takeHop(key hopKey) (*hop, error) {
	h := f.hops[key]
	if h == nil {
		f.lastHop++
		h = &hop{hopKey: key, id: f.lastHop}
		if err := f.putHop(h); err != nil {
			return nil, fmt.Errorf("add next hop on %s: %w", f.wireNames[key.wire], err)
		}
		f.hops[key] = h
	}
	h.groups++
	return h, nil
}

func (f *fib) releaseHops(hops []*hop) {
	for _, h := range hops {
		if h.groups--; h.groups == 0 {
			f.deleteNextHop(h.id)
			delete(f.hops, h.hopKey)
		}
	}
}

func (f *fib) putHop(h *hop) error {
	n := rtnl.NextHop{ID: h.id, Family: h.family, Index: h.wire, Gateway: h.gateway, Blackhole: h.wire == 0}
	if h.gateway.IsValid() {
		// No route of scope link covers it here.
		n.Flags = unix.RTNH_F_ONLINK
	}
	err := f.putNextHop(n)
	if !h.gateway.Is6() || !errors.Is(err, unix.EINVAL) {
		return err
	}
	// Even with onlink, Linux refuses an IPv6 gateway that the wire's table routes
	// elsewhere. A host route gets it past that check, and expires by itself if
	// this process is killed.
	scaffold := (&rtnl.Route{
		Dst: netip.PrefixFrom(h.gateway, 128), Table: cmp.Or(f.tableOf[h.wire], dataplane.TableMain), Metric: 1, Protocol: protocol, Type: unix.RTN_UNICAST,
		Hops: []rtnl.Hop{{Index: h.wire}}, Extra: rtnl.AppendUint32(nil, unix.RTA_EXPIRES, 10),
	}).Append(nil)
	if f.conn.Do(unix.RTM_NEWROUTE, replace, scaffold) != nil {
		return err
	}
	return errors.Join(f.putNextHop(n), f.conn.Do(unix.RTM_DELROUTE, 0, scaffold))
}
