package conformance

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/kernel"
	"github.com/vroom-net/vroom/dataplane/xdp"
	"github.com/vroom-net/vroom/internal/offload"
	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/tunnel"
)

// onHosts are the backends as an agent has them, with ports attached to NICs.
var onHosts = []backend{
	{name: "kernel behind NICs", open: kernel.Open, behindNICs: true},
	{name: "xdp behind NICs", open: xdp.Open, behindNICs: true},
	{name: "xdp on NICs", open: xdp.Open, behindNICs: true, xdpOnNICs: true},
}

// layHost puts a host between the data plane and the outside. Its NICs are n1 to
// n3, and the last is its underlay too.
func (b *bed) layHost(address string) {
	b.t.Helper()
	host := newNamespace(b.t)
	check(b.t, scratchns.Sysctl(host, "ipv6/conf/default/disable_ipv6=1"))
	var nics []string
	for i, port := range b.spec.Ports {
		check(b.t, scratchns.IP(host, fmt.Sprintf("link add n%d up mtu %d type veth peer name w%[1]d mtu %[2]d netns %s", i+1, port.MTU+tunnel.Overhead, scratchns.Path(b.outside))))
		check(b.t, scratchns.IP(b.outside, fmt.Sprintf("link set w%d up", i+1)))
		if b.backend.xdpOnNICs {
			nics = append(nics, fmt.Sprint("n", i+1))
			check(b.t, rtnl.In(b.outside, func() error { return offload.FaceXDP(fmt.Sprint("w", i+1)) }))
		}
	}
	check(b.t, scratchns.IP(host, fmt.Sprintf("address add %s/24 dev n3", address)))
	panel, err := tunnel.Open(host, addr(address))
	check(b.t, err)
	b.t.Cleanup(func() { _ = panel.Close() })
	check(b.t, panel.UseXDP(nics...))
	for _, port := range b.spec.Ports {
		jack, err := panel.AddJack(tunnel.JackSpec{
			Label: port.Name, Namespace: b.spec.Namespace, Name: port.Wire, MAC: net.HardwareAddr(port.MAC[:]), MTU: int(port.MTU) + tunnel.Overhead,
		})
		check(b.t, err)
		b.jacks = append(b.jacks, jack)
	}
	b.spec.Outside, b.spec.Panel = host, panel
}

func eachHost(t *testing.T, test func(*testing.T, backend)) {
	for _, be := range onHosts {
		t.Run(be.name, func(t *testing.T) { test(t, be) })
	}
}

func (b *bed) attachAll() *bed {
	for i, jack := range b.jacks {
		check(b.t, jack.Attach(fmt.Sprint("n", i+1)))
	}
	return b
}

func TestShorterWaysChangeNoFate(t *testing.T) {
	eachHost(t, func(t *testing.T, be backend) {
		b := newBareBed(t, be, 1500).attachAll()
		b.start()
		b.eachKindOfPacket()
		if be.xdpOnNICs {
			b = newBareBed(t, be, 1500).attachAll()
			b.start()
			randomChanges(b, 3)
		}
	})
}

func (b *bed) statistics(name string) (counts *netlink.LinkStatistics) {
	check(b.t, rtnl.In(b.spec.Outside, func() error {
		link, err := netlink.LinkByName(name)
		if err == nil {
			counts = link.Attrs().Statistics
		}
		return err
	}))
	return counts
}

// A router moves between two hosts. Port 1 is attached to a switch, and port 2 is
// a pseudowire over another.
//
//	one ── br1 ─┬─ n1 source n3 ─┬─ br3 ── u0 far ── two
//	            └─ n1 target n3 ─┘
func TestCutoverOnTheShorterWays(t *testing.T) {
	eachHost(t, func(t *testing.T, be backend) {
		source, target := newBareBed(t, be, 1500), newBareBedAt(t, be, 1500, "192.0.2.2")
		sourceAddress, targetAddress, farAddress := addr("192.0.2.1"), addr("192.0.2.2"), addr("192.0.2.3")
		check(t, source.jacks[0].Attach("n1"))
		source.start()
		target.start()

		one, two, farHost := source.newHost(1), newNamespace(t), newNamespace(t)
		check(t, scratchns.IP(source.outside, fmt.Sprintf(`link add br3 up type bridge
			link add far up mtu 1542 master br3 type veth peer name u0 mtu 1542 netns %s
			link set w3 master br3`, scratchns.Path(farHost))))
		check(t, scratchns.IP(target.outside, fmt.Sprintf("link set w1 down name t1 netns %s\nlink set w3 down name t3 netns %[1]s", scratchns.Path(source.outside))))
		check(t, scratchns.IP(source.outside, "link set t1 up master br1\nlink set t3 up master br3"))
		mac := hostMAC(2, 2)
		farEnd, err := newPanel(t, farHost, farAddress.String()).AddJack(tunnel.JackSpec{Label: "far", Namespace: two, Name: "eth0", MAC: mac[:]})
		check(t, err)
		source.configureHost(two, 2)
		check(t, farEnd.Accept(2, sourceAddress, targetAddress))
		check(t, farEnd.Patch(tunnel.ToRemote(tunnel.Remote{Host: sourceAddress, Key: 1})))
		for _, b := range []*bed{source, target} {
			check(t, b.jacks[1].Accept(1, farAddress))
			check(t, b.jacks[1].Patch(tunnel.ToRemote(tunnel.Remote{Host: farAddress, Key: 2})))
			check(t, b.spec.Panel.Drain(t.Context(), tunnel.Remote{Host: farAddress, Key: 2}))
		}

		const size = 2 << 20
		for _, family := range families {
			transfer(t, one, two, host(family, 2, 2), size)
			transfer(t, two, one, host(family, 1, 2), size)
			datagrams(t, one, two, host(family, 2, 2), 1500-48)
		}
		if be.xdpOnNICs {
			source.expectInXDP(size / 2)
		}

		flows := startFlows(t, one, two)
		check(t, source.jacks[0].Offer(tunnel.Remote{Host: targetAddress, Key: 10}))
		check(t, target.jacks[0].Standby("n1", tunnel.Remote{Host: sourceAddress, Key: 10}))
		for i, step := range tunnel.Steps() {
			flows.run()
			check(t, map[bool]*bed{true: source, false: target}[step.OnSource()].jacks[0].Step(t.Context(), step))
			if i == 1 {
				check(t, farEnd.Patch(tunnel.ToRemote(tunnel.Remote{Host: targetAddress, Key: 1})))
			}
		}
		check(t, source.spec.Panel.Remove(source.jacks...))
		check(t, target.jacks[0].EndHandover())
		flows.run()
		flows.expectWhole()
	})
}

// expectInXDP fails if more than so many bytes came by way of tc.
func (b *bed) expectInXDP(most uint64) {
	b.t.Helper()
	names := []string{"vroom-mill0"}
	check(b.t, rtnl.In(b.spec.Outside, func() error {
		for _, jack := range b.jacks {
			link, err := net.InterfaceByIndex(jack.Index())
			if err != nil {
				return err
			}
			names = append(names, link.Name)
		}
		return nil
	}))
	for i, name := range names {
		if counts := b.statistics(name); []uint64{counts.TxBytes, counts.RxBytes}[bit(i > 0)] > most {
			b.t.Errorf("frames left XDP for link %d of %v: %+v", i, names, *counts)
		}
	}
}

type probeFlows struct {
	t     *testing.T
	flows []*probe.Flow
}

// startFlows sends numbered probes both ways between the hosts on ports 1 and 2.
func startFlows(t *testing.T, one, two netns.NsHandle) *probeFlows {
	at := func(ns netns.NsHandle, a netip.Addr) probe.Endpoint {
		return probe.Endpoint{In: func(f func() error) error { return rtnl.In(ns, f) }, Addr: a}
	}
	p := &probeFlows{t: t}
	a, b := at(one, host(dp.IPv4, 1, 2)), at(two, host(dp.IPv4, 2, 2))
	for _, spec := range []probe.FlowSpec{{From: a, To: b, Rate: 5000}, {From: b, To: a, Rate: 5000}} {
		flow, err := probe.StartFlow(spec)
		check(t, err)
		p.flows = append(p.flows, flow)
	}
	t.Cleanup(p.expectWhole)
	return p
}

// run lets some more probes go.
func (p *probeFlows) run() {
	for _, flow := range p.flows {
		goal := flow.Sent() + 50
		await(p.t, "probes", func() bool { return flow.Sent() >= goal })
	}
}

func (p *probeFlows) expectWhole() {
	for _, flow := range p.flows {
		if result, err := flow.Stop(); err != nil || !result.Whole() {
			p.t.Errorf("%v: %v", result, err)
		}
	}
	p.flows = nil
}

// The host and its other routers are on the NIC too, where no switch outside
// would send their frames back.
func TestXDPOnNICsLeavesTheHostItsFrames(t *testing.T) {
	b := newBareBed(t, onHosts[2], 1500).attachAll()
	b.start()
	one, neighbour := b.newHost(1), newNamespace(t)
	mac := hostMAC(2, 2)
	jack, err := b.spec.Panel.AddJack(tunnel.JackSpec{Label: "neighbour", Namespace: neighbour, Name: "eth0", MAC: mac[:]})
	check(t, err)
	check(t, jack.Attach("n2"))
	b.configureHost(neighbour, 2)
	transfer(t, one, neighbour, host(dp.IPv4, 2, 2), 1<<16)

	own := host(dp.IPv4, 3, 2)
	check(t, scratchns.IP(b.spec.Outside, fmt.Sprintf("address add %s/24 dev n3\nroute add default via %s", own, host(dp.IPv4, 3, 1))))
	check(t, rtnl.In(b.spec.Outside, func() error {
		nic, err := net.InterfaceByName("n3")
		if err == nil {
			b.put(dp.Neighbour{Port: index(3), IP: own, MAC: dp.MAC(nic.HardwareAddr)})
		}
		return err
	}))
	transfer(t, one, b.spec.Outside, own, 1<<16)
}
