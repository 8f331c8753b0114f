package dataplane

import (
	"fmt"
	"net"
	"strings"
)

func (c Change) String() string {
	if c.Delete {
		return "delete " + c.Object.String()
	}
	return "put " + c.Object.String()
}

func (f Family) String() string { return fmt.Sprintf("IPv%d", uint8(f)) }

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

func (l Link) String() string {
	s := fmt.Sprintf("port %d mac %s mtu %d up %t forward4 %t forward6 %t", l.Port, l.MAC, l.MTU, l.Up, l.Forward4, l.Forward6)
	if l.VRF.Table != 0 {
		s += fmt.Sprintf(" vrf table %d", l.VRF.Table)
	}
	return s
}

func (a Address) String() string { return fmt.Sprintf("address %s port %d", a.Prefix, a.Port) }

func (n Neighbour) String() string {
	return fmt.Sprintf("neighbour %s port %d mac %s", n.IP, n.Port, n.MAC)
}

func (n NextHop) String() string {
	s := fmt.Sprintf("next hop %d", n.ID)
	switch {
	case len(n.Members) > 0:
		members := make([]string, len(n.Members))
		for i, m := range n.Members {
			members[i] = fmt.Sprintf("%d,%d", m.ID, m.Weight)
		}
		return s + " group " + strings.Join(members, "/")
	case n.Blackhole:
		return s + " blackhole"
	case n.Path != Path{}:
		return s + " " + n.Path.String()
	}
	return s
}

func (p Path) String() string {
	s := fmt.Sprintf("port %d", p.Port)
	if p.Gateway.IsValid() {
		s = fmt.Sprintf("via %s %s", p.Gateway, s)
	}
	if p.Weight > 1 {
		s += fmt.Sprintf(" weight %d", p.Weight)
	}
	if p.OnLink {
		s += " onlink"
	}
	return s
}

func (r Route) String() string {
	s := fmt.Sprintf("route %s table %d", r.Prefix, r.Table)
	if r.Target != nil {
		s += " " + r.Target.String()
	}
	return s
}

func (t *Target) String() string {
	s := t.Action.String()
	if t.NextHop != 0 {
		s += fmt.Sprintf(" next hop %d", t.NextHop)
	}
	for _, p := range t.Paths {
		s += " " + p.String()
	}
	if t.MTU != 0 {
		s += fmt.Sprintf(" mtu %d", t.MTU)
	}
	return s
}

func (a Action) String() string {
	names := [...]string{"unicast", "local", "blackhole", "unreachable", "prohibit", "throw", "slowpath"}
	if int(a) < len(names) {
		return names[a]
	}
	return fmt.Sprintf("action %d", uint8(a))
}

func (r Rules) String() string { return fmt.Sprintf("%s rules %v", r.Family, r.List) }

func (r Rule) String() string {
	s := fmt.Sprintf("%d:", r.Priority)
	if r.From.IsValid() {
		s += " from " + r.From.String()
	}
	if r.To.IsValid() {
		s += " to " + r.To.String()
	}
	if r.InPort != 0 {
		s += fmt.Sprintf(" port %d", r.InPort)
	}
	if r.Action == Forward {
		return fmt.Sprintf("%s lookup %d", s, r.Table)
	}
	return s + " " + r.Action.String()
}
