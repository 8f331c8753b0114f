package hypervisor

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// targetOf says what becomes of packets, given a prefix's routes, best first.
func targetOf(routes []rtnl.Route) *dataplane.Target {
	for i := range routes {
		if t := routeTarget(&routes[i]); t != nil {
			return t
		}
	}
	return nil
}

// routeTarget returns nil for a route whose paths are all dead.
func routeTarget(r *rtnl.Route) *dataplane.Target {
	only := func(a dataplane.Action) *dataplane.Target { return &dataplane.Target{Action: a, Metric: r.Metric} }
	if r.TOS != 0 || r.Src.IsValid() {
		return only(dataplane.SlowPath)
	}
	switch r.Type {
	case unix.RTN_UNICAST:
	case unix.RTN_BLACKHOLE:
		return only(dataplane.Blackhole)
	case unix.RTN_UNREACHABLE:
		return only(dataplane.Unreachable)
	case unix.RTN_PROHIBIT:
		return only(dataplane.Prohibit)
	case unix.RTN_THROW:
		return only(dataplane.Throw)
	default:
		return only(dataplane.Local)
	}
	t := &dataplane.Target{Action: dataplane.Forward, Metric: r.Metric, MTU: r.MTU(), NextHop: r.NextHop}
	for _, h := range r.Hops {
		switch {
		case h.Flags&unix.RTNH_F_DEAD != 0:
		case h.Index == loopback || rtnl.Find([]byte(h.Extra), unix.RTA_ENCAP) != nil:
			return only(dataplane.SlowPath)
		default:
			t.Paths = append(t.Paths, dataplane.Path{Gateway: h.Gateway, Port: h.Index, Weight: h.Weight, OnLink: h.Flags&unix.RTNH_F_ONLINK != 0})
		}
	}
	if len(t.Paths) == 1 {
		t.Paths[0].Weight = 1
	}
	if len(t.Paths) == 0 && t.NextHop == 0 {
		return nil
	}
	return t
}

func familyOf(af uint8) dataplane.Family {
	switch af {
	case unix.AF_INET:
		return dataplane.IPv4
	case unix.AF_INET6:
		return dataplane.IPv6
	}
	return 0
}

// translate returns what a data plane is told of one object.
func (o objects) translate(k objectKey) (out []dataplane.Object) {
	v := o[k]
	if v == "" {
		return nil
	}
	switch k.kind {
	case kindLink:
		if l := firstIn[link](v); l.Type == unix.ARPHRD_ETHER && len(l.MAC) == 6 {
			vrf := o.vrfOf(l)
			out = append(out, dataplane.Link{
				Port: l.Index, MAC: dataplane.MAC([]byte(l.MAC)), MTU: l.MTU,
				Up: l.Flags&unix.IFF_UP != 0, Forward4: l.forward4, Forward6: l.forward6,
				VRF: dataplane.VRF{Name: vrf.Name, Table: vrf.Table},
			})
		}
	case kindAddresses:
		for _, a := range listIn[rtnl.Address](v) {
			out = append(out, dataplane.Address{Port: a.Index, Prefix: a.Prefix})
		}
	case kindNeighbour:
		if n := firstIn[rtnl.Neighbour](v); len(n.MAC) == 6 {
			out = append(out, dataplane.Neighbour{Port: n.Index, IP: n.IP, MAC: dataplane.MAC(n.MAC)})
		}
	case kindNextHop:
		out = append(out, translateNextHop(firstIn[rtnl.NextHop](v)))
	case kindRules:
		out = append(out, o.rules(uint8(k.id)))
	}
	return out
}

func translateNextHop(h rtnl.NextHop) dataplane.NextHop {
	n := dataplane.NextHop{ID: h.ID, Family: familyOf(h.Family), Blackhole: h.Blackhole}
	for _, m := range h.Group {
		n.Members = append(n.Members, dataplane.Member(m))
	}
	switch {
	case h.Blackhole || len(h.Group) > 0:
	case rtnl.Find(h.Extra, unix.NHA_ENCAP) != nil:
		// A way out that is no port is the control plane's business.
		n.Path = dataplane.Path{Port: loopback}
	default:
		n.Path = dataplane.Path{Gateway: h.Gateway, Port: h.Index, OnLink: h.Flags&unix.RTNH_F_ONLINK != 0}
	}
	return n
}

func (o objects) rules(af uint8) dataplane.Rules {
	rules := dataplane.Rules{Family: familyOf(af)}
	if o[detoursKey] != "" {
		rules.List = []dataplane.Rule{{Action: dataplane.SlowPath}}
		return rules
	}
	for _, r := range listIn[rule](o[rulesKey(af)]) {
		if rule, applies := o.translateRule(r); applies {
			rules.List = append(rules.List, o.spellOutVRFs(r, rule)...)
		}
	}
	return rules
}

// translateRule reports false for a rule that no forwarded packet can match.
// A rule that says more than a data plane understands sends the slow path all
// the packets that it might match.
func (o objects) translateRule(r rule) (out dataplane.Rule, applies bool) {
	const unset = 1<<32 - 1
	out.Table = uint32(r.header[4])
	applies, exact := true, r.header[3] == 0
	for t, v := range rtnl.Attrs(r.attrs) {
		switch t {
		case unix.FRA_PRIORITY:
			out.Priority = v.Uint32()
		case unix.FRA_TABLE:
			out.Table = v.Uint32()
		case unix.FRA_DST:
			out.To = netip.PrefixFrom(v.Addr(), int(r.header[1])).Masked()
		case unix.FRA_SRC:
			out.From = netip.PrefixFrom(v.Addr(), int(r.header[2])).Masked()
		case unix.FRA_IIFNAME:
			out.InPort = o.indexOf(v.String())
			applies = applies && out.InPort > loopback
		case unix.FRA_OIFNAME:
			applies = false
		case unix.FRA_SUPPRESS_PREFIXLEN, unix.FRA_SUPPRESS_IFGROUP:
			exact = exact && v.Uint32() == unset
		case unix.FRA_PROTOCOL, unix.FRA_PAD, unix.FRA_L3MDEV:
		default:
			exact = false
		}
	}
	if r.inverted() {
		return dataplane.Rule{Priority: out.Priority, Action: dataplane.SlowPath}, true
	}
	switch action := r.header[7]; {
	case action == unix.FR_ACT_NOP:
		return out, false
	case exact && action == unix.FR_ACT_TO_TBL:
		return out, applies
	case exact && action == unix.FR_ACT_BLACKHOLE:
		out.Action = dataplane.Blackhole
	case exact && action == unix.FR_ACT_UNREACHABLE:
		out.Action = dataplane.Unreachable
	case exact && action == unix.FR_ACT_PROHIBIT:
		out.Action = dataplane.Prohibit
	default:
		out.Action = dataplane.SlowPath
	}
	out.Table = 0
	return out, applies
}

func (o objects) indexOf(name string) uint32 {
	for k, v := range o {
		if k.kind == kindLink && firstIn[link](v).Name == name {
			return k.id
		}
	}
	return 0
}

// planeKey returns the key of the object that a data plane's came from.
func planeKey(object dataplane.Object) objectKey {
	switch o := object.(type) {
	case dataplane.Link:
		return linkKey(o.Port)
	case dataplane.Address:
		return objectKey{kind: kindAddresses, id: o.Port}
	case dataplane.Neighbour:
		return objectKey{kindNeighbour, o.Port, o.IP}
	case dataplane.NextHop:
		return nextHopKey(o.ID)
	case dataplane.Rules:
		return rulesKey(families[bit(o.Family == dataplane.IPv6)])
	}
	return objectKey{}
}
