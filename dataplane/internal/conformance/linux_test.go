package conformance

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// linux is a plain router. It is told its state through ip(8), so that it shares
// no code with a backend.
type linux struct {
	t  *testing.T
	ns netns.NsHandle
}

func newLinux(t *testing.T) *linux {
	l := &linux{t, newNamespace(t)}
	check(t, scratchns.Sysctl(l.ns,
		"ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1",
		"ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0",
		"ipv4/conf/all/send_redirects=0", "ipv4/conf/default/send_redirects=0",
		"ipv4/icmp_ratemask=0", "ipv6/icmp/ratemask=", "ipv6/auto_flowlabels=0",
		"ipv4/icmp_errors_use_inbound_ifaddr=1"))
	check(t, scratchns.IP(l.ns, "link set lo up"))
	return l
}

// awaitAddresses waits for IPv6, which Linux sets up some time after a carrier.
func (l *linux) awaitAddresses() {
	nl, err := netlink.NewHandleAt(l.ns, unix.NETLINK_ROUTE)
	check(l.t, err)
	defer nl.Close()
	await(l.t, "the router's IPv6 addresses", func() bool {
		routes, err := nl.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL},
			netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE)
		return err == nil && len(routes) == 1+2*ports
	})
}

func (l *linux) read(file string) (content string) {
	check(l.t, rtnl.In(l.ns, func() error {
		b, err := os.ReadFile("/proc/thread-self/net/" + file)
		content = string(b)
		return err
	}))
	return content
}

func device(port uint32) string {
	if port == 1 {
		return "lo"
	}
	return fmt.Sprint("eth", port-index(0))
}

func (l *linux) apply(changes []dp.Change) {
	l.t.Helper()
	var commands []string
	for _, c := range changes {
		switch o := c.Object.(type) {
		case dp.Link:
			state := map[bool]string{true: "up", false: "down"}[o.Up]
			commands = append(commands, fmt.Sprintf("link set %s mtu %d %s", device(o.Port), o.MTU, state))
			if o.MAC != routerMAC(int(o.Port-index(0))) {
				commands = append(commands, fmt.Sprintf("link set %s address %s", device(o.Port), o.MAC))
			}
			check(l.t, scratchns.Sysctl(l.ns, fmt.Sprintf("ipv4/conf/%s/forwarding=%d", device(o.Port), bit(o.Forward4)),
				fmt.Sprintf("ipv6/conf/all/forwarding=%d", bit(o.Forward6))))
		case dp.Address:
			commands = append(commands, fmt.Sprintf("address add %s dev %s", o.Prefix, device(o.Port)))
		case dp.Neighbour:
			if c.Delete {
				commands = append(commands, fmt.Sprintf("neigh del %s dev %s", o.IP, device(o.Port)))
			} else {
				commands = append(commands, fmt.Sprintf("neigh replace %s dev %s lladdr %s nud permanent", o.IP, device(o.Port), o.MAC))
			}
		case dp.NextHop:
			commands = append(commands, nextHopCommand(o, c.Delete))
		case dp.Route:
			commands = append(commands, routeCommand(o, c.Delete))
		case dp.Rules:
			l.putRules(o)
		}
	}
	check(l.t, scratchns.IP(l.ns, strings.Join(commands, "\n")))
}

func bit(on bool) int {
	if on {
		return 1
	}
	return 0
}

func nextHopCommand(n dp.NextHop, remove bool) string {
	command := fmt.Sprint("nexthop replace id ", n.ID)
	switch {
	case remove:
		return fmt.Sprint("nexthop del id ", n.ID)
	case n.Blackhole:
		return command + " blackhole"
	case len(n.Members) > 0:
		var members []string
		for _, m := range n.Members {
			members = append(members, fmt.Sprintf("%d,%d", m.ID, m.Weight))
		}
		return command + " group " + strings.Join(members, "/")
	case n.Path.Gateway.IsValid():
		command += " onlink via " + n.Path.Gateway.String()
	}
	return command + " dev " + device(n.Path.Port)
}

func routeCommand(r dp.Route, remove bool) string {
	where := fmt.Sprintf("%s table %d metric 20", r.Prefix, r.Table)
	switch {
	case remove:
		return "route del " + where
	case r.Target.Action == dp.Local:
		return "route replace local " + where + " dev lo"
	case r.Target.Action != dp.Forward:
		return fmt.Sprintf("route replace %s %s", r.Target.Action, where)
	}
	command := "route replace " + where
	if r.Target.MTU != 0 {
		command += fmt.Sprint(" mtu lock ", r.Target.MTU)
	}
	if r.Target.NextHop != 0 {
		return fmt.Sprint(command, " nhid ", r.Target.NextHop)
	}
	for _, p := range r.Target.Paths {
		if len(r.Target.Paths) > 1 {
			command += fmt.Sprint(" nexthop weight ", p.Weight)
		}
		if p.Gateway.Is6() {
			command += " via inet6 " + p.Gateway.String()
		} else if p.Gateway.Is4() {
			command += " via " + p.Gateway.String()
		}
		command += " dev " + device(p.Port)
	}
	return command
}

func (l *linux) putRules(rules dp.Rules) {
	l.t.Helper()
	nl, err := netlink.NewHandleAt(l.ns, unix.NETLINK_ROUTE)
	check(l.t, err)
	defer nl.Close()
	family := map[dp.Family]int{dp.IPv4: netlink.FAMILY_V4, dp.IPv6: netlink.FAMILY_V6}[rules.Family]
	anyRule := netlink.NewRule()
	anyRule.Family = family
	for nl.RuleDel(anyRule) == nil { //nolint:revive // Each turn deletes one.
	}
	for _, rule := range rules.List {
		r := netlink.NewRule()
		r.Family, r.Priority, r.Table = family, int(rule.Priority), int(rule.Table)
		r.Type = map[dp.Action]uint8{
			dp.Forward: unix.FR_ACT_TO_TBL, dp.Blackhole: unix.FR_ACT_BLACKHOLE,
			dp.Unreachable: unix.FR_ACT_UNREACHABLE, dp.Prohibit: unix.FR_ACT_PROHIBIT,
		}[rule.Action]
		if rule.InPort != 0 {
			r.IifName = device(rule.InPort)
		}
		if rule.From.IsValid() {
			r.Src, _ = netlink.ParseIPNet(rule.From.String())
		}
		if rule.To.IsValid() {
			r.Dst, _ = netlink.ParseIPNet(rule.To.String())
		}
		check(l.t, nl.RuleAdd(r))
	}
}
