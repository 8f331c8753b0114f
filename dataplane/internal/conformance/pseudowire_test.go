package conformance

import (
	"fmt"
	"net"
	"testing"

	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/tunnel"
)

func newPanel(t *testing.T, ns netns.NsHandle, address string) *tunnel.Panel {
	check(t, scratchns.IP(ns, fmt.Sprintf("link set u0 up\naddress add %s/24 dev u0", address)))
	panel, err := tunnel.Open(ns, addr(address))
	check(t, err)
	t.Cleanup(func() { _ = panel.Close() })
	return panel
}

// The underlay has room for a full frame and not a byte more.
//
//	one ── port 1   port 2 ── panel ═ GRE ═ panel ── two
func TestPseudowire(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b, farHost, two := newBareBed(t, be, 1500), newNamespace(t), newNamespace(t)
		check(t, scratchns.IP(b.spec.Outside, fmt.Sprintf("link add u0 mtu %d type veth peer name u0 mtu %[1]d netns %s", 1500+tunnel.Overhead, scratchns.Path(farHost))))
		for ns, veth := range map[netns.NsHandle]string{b.spec.Outside: "w2", b.spec.Namespace: "wire2"} {
			check(t, scratchns.IP(ns, fmt.Sprintf("link set %s mtu %d", veth, 1500+tunnel.Overhead)))
		}
		const nearAddress, farAddress = "192.0.2.1", "192.0.2.2"
		b.spec.Panel = newPanel(t, b.spec.Outside, nearAddress)
		nearEnd, err := b.spec.Panel.AddCable("near", "w2")
		check(t, err)
		mac := hostMAC(2, 2)
		farEnd, err := newPanel(t, farHost, farAddress).AddJack(tunnel.JackSpec{Label: "far", Namespace: two, Name: "eth0", MAC: net.HardwareAddr(mac[:])})
		check(t, err)
		check(t, nearEnd.Accept(1, addr(farAddress)))
		check(t, farEnd.Accept(2, addr(nearAddress)))
		check(t, nearEnd.Patch(tunnel.ToRemote(tunnel.Remote{Host: addr(farAddress), Key: 2})))
		check(t, farEnd.Patch(tunnel.ToRemote(tunnel.Remote{Host: addr(nearAddress), Key: 1})))
		b.start()
		one := b.newHost(1)
		b.configureHost(two, 2)

		const size = 4 << 20
		for _, family := range families {
			transfer(t, one, two, host(family, 2, 2), size)
			datagrams(t, one, two, host(family, 2, 2), 1500-48)
			check(t, b.plane.Close())
			b.open()
		}
		if dropped := nearEnd.Dropped() + farEnd.Dropped(); dropped > 0 {
			t.Errorf("the panels dropped %d frames", dropped)
		}
		// What the panel itself encapsulates goes through its mill.
		if milled := b.statistics("vroom-mill0").TxBytes; (milled < size/2) != (be.name == "xdp") {
			t.Errorf("%d bytes went through the mill, of %d sent", milled, 2*size)
		}
	})
}
