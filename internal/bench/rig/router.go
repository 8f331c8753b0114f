package rig

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// A router has two ports. Packets come in by the first, and every route leads
// to one of the gateways on the second.
const (
	In = iota
	Out

	gateways = 8
	// Metric is that of the routes.
	Metric = 20
)

// Ports are those of every router.
var Ports = []dataplane.Port{
	In:  {Name: "eth1", Index: 11, MAC: dataplane.MAC{2, 0, 0, 0, 1, 1}, MTU: 1500, Wire: "w1", Control: "c1"},
	Out: {Name: "eth2", Index: 12, MAC: dataplane.MAC{2, 0, 0, 0, 2, 1}, MTU: 1500, Wire: "w2", Control: "c2"},
}

// The ranges that are set aside for benchmarks (RFC 2544, RFC 5180).
var (
	own4 = netip.MustParsePrefix("198.18.0.0/15")
	own6 = netip.MustParsePrefix("2001:2::/48")
)

// Owns reports whether an address may be on one of a router's own links.
func Owns(a netip.Addr) bool { return own4.Contains(a) || own6.Contains(a) }

// Host is the address of host n on a port's link. The router is host 1.
func Host(ipv6 bool, port, n int) netip.Addr {
	if ipv6 {
		a := own6.Addr().As16()
		a[7], a[15] = byte(port), byte(n)
		return netip.AddrFrom16(a)
	}
	a := own4.Addr().As4()
	a[2], a[3] = byte(port), byte(n)
	return netip.AddrFrom4(a)
}

// Gateway is the nth of the gateways that prefix could have, counting round.
func Gateway(prefix netip.Prefix, n int) netip.Addr {
	return Host(prefix.Addr().Is6(), Out, 2+n%gateways)
}

func nextHopID(ipv6 bool, n int) uint32 {
	if ipv6 {
		return uint32(1 + gateways + n%gateways)
	}
	return uint32(1 + n%gateways)
}

// A Router is a namespace such as a control plane has.
type Router struct {
	Namespace netns.NsHandle
	conn      *rtnl.Conn
}

// Shell returns a router that has its ports and nothing else, like the target of
// a migration. Their other ends are in outside, and are named after name.
func (r *Rig) Shell(outside netns.NsHandle, name string) (*Router, error) {
	ns, err := r.Namespace()
	if err != nil {
		return nil, err
	}
	if err := scratchns.Sysctl(ns, "ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1", "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0"); err != nil {
		return nil, err
	}
	for i, port := range Ports {
		if err := Wire(End{ns, port.Name}, Facing(outside, name, i), fmt.Sprintf("index %d address %s", port.Index, port.MAC)); err != nil {
			return nil, err
		}
	}
	conn, err := rtnl.Dial(ns)
	if err != nil {
		return nil, err
	}
	r.Own(conn)
	return &Router{ns, conn}, nil
}

// Facing is the end, in outside, of the link to a port of whatever has that name.
func Facing(outside netns.NsHandle, name string, port int) End {
	return End{outside, fmt.Sprint(name, "-", port)}
}

// Router is Shell with addresses, neighbours and next hops, and a route for each
// prefix. Routes name next-hop objects, as FRR's do.
func (r *Rig) Router(outside netns.NsHandle, name string, prefixes []netip.Prefix) (*Router, error) {
	router, err := r.Shell(outside, name)
	if err != nil {
		return nil, err
	}
	var script strings.Builder
	for i, port := range Ports {
		fmt.Fprintf(&script, "address add %s/24 dev %s\naddress add %s/64 dev %[2]s nodad\n", Host(false, i, 1), port.Name, Host(true, i, 1))
	}
	for _, ipv6 := range []bool{false, true} {
		for n := range gateways {
			fmt.Fprintf(&script, "neighbour add %s dev %s lladdr %s\nnexthop add id %d via %[1]s dev %[2]s\n",
				Host(ipv6, Out, 2+n), Ports[Out].Name, dataplane.MAC{2, 0, 0, 0, 2, byte(2 + n)}, nextHopID(ipv6, n))
		}
	}
	if err := scratchns.IP(router.Namespace, script.String()); err != nil {
		return nil, err
	}
	return router, router.Put(0, prefixes...)
}

// Put routes each prefix to the gateway after the last one's, starting with the
// nth.
func (r *Router) Put(n int, prefixes ...netip.Prefix) error {
	var body []byte
	for i, prefix := range prefixes {
		route := rtnl.Route{
			Dst: prefix, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNICAST, Protocol: unix.RTPROT_BGP, Metric: Metric,
			NextHop: nextHopID(prefix.Addr().Is6(), n+i),
		}
		body = route.Append(body[:0])
		r.conn.Queue(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, body)
	}
	if err := r.conn.Flush(); err != nil {
		return fmt.Errorf("add routes: %w", err)
	}
	return nil
}
