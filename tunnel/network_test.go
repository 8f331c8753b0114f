package tunnel

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

const patience = 20 * time.Second

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func deadline(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if await(deadline(t, patience), func() (bool, error) { return done(), nil }) != nil {
		t.Fatalf("gave up waiting for %s", what)
	}
}

// node is a network namespace that ends with the test.
type node struct {
	t  testing.TB
	ns netns.NsHandle
}

func newNode(t testing.TB) *node {
	t.Helper()
	ns, err := scratchns.New()
	check(t, err)
	t.Cleanup(func() { ns.Close() })
	return &node{t, ns}
}

func (n *node) do(f func() error) {
	n.t.Helper()
	check(n.t, rtnl.In(n.ns, f))
}

func (n *node) try(format string, args ...any) (string, error) {
	script := fmt.Sprintf(format, args...)
	var out []byte
	err := rtnl.In(n.ns, func() (err error) {
		out, err = exec.Command("sh", "-ec", script).CombinedOutput()
		return err
	})
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", script, err, out)
	}
	return string(out), err
}

func (n *node) sh(format string, args ...any) string {
	n.t.Helper()
	out, err := n.try(format, args...)
	check(n.t, err)
	return out
}

func (n *node) link(name string) (link netlink.Link) {
	n.t.Helper()
	n.do(func() (err error) {
		link, err = netlink.LinkByName(name)
		return err
	})
	return link
}

// awaitUp waits for the kernel to act on a link's carrier, which it does in its own time.
func (n *node) awaitUp(name string) {
	n.t.Helper()
	eventually(n.t, name+" to come up", func() bool { return n.link(name).Attrs().OperState == netlink.OperUp })
}

func (n *node) up(name string) {
	n.t.Helper()
	link := n.link(name)
	n.do(func() error { return netlink.LinkSetUp(link) })
}

// wire joins two nodes with a veth.
func wire(a *node, aName string, b *node, bName string, mtu int) {
	a.t.Helper()
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName, veth.PeerNamespace, veth.MTU = aName, bName, netlink.NsFd(b.ns), mtu
	a.do(func() error { return netlink.LinkAdd(veth) })
	a.up(aName)
	b.up(bName)
	a.awaitUp(aName)
	b.awaitUp(bName)
}

// newSwitch returns a node with a bridge br0. With an ageing time of 0 it is a hub.
func newSwitch(t testing.TB, options string) *node {
	n := newNode(t)
	n.sh("ip link add br0 up type bridge %s", options)
	return n
}

// plug wires an interface of n to a switch.
func (n *node) plug(name string, sw *node, mtu int) {
	n.t.Helper()
	port := fmt.Sprintf("p%d%s", n.ns, name)
	wire(n, name, sw, port, mtu)
	sw.sh("ip link set %s master br0", port)
	sw.awaitUp("br0")
}

type host struct {
	*node
	*Panel
	address netip.Addr
}

func openHost(n *node, address string) *host {
	n.t.Helper()
	h := &host{node: n, address: netip.MustParseAddr(address)}
	h.open()
	n.t.Cleanup(func() { h.Close() })
	return h
}

func (h *host) open() {
	h.t.Helper()
	var err error
	h.Panel, err = Open(h.node.ns, h.address)
	check(h.t, err)
}

func (h *host) at(key Key) Remote { return Remote{h.address, key} }

// twoHosts has a router between them, and no neighbour resolved:
//
//	h1 u0 192.0.2.1 --- .254 core .254 --- 198.51.100.1 u0 h2
func twoHosts(t testing.TB, mtu int) (h1, h2 *host) {
	a, b, core := newNode(t), newNode(t), newNode(t)
	wire(a, "u0", core, "a", mtu)
	wire(b, "u0", core, "b", mtu)
	core.sh(`ip address add 192.0.2.254/24 dev a; ip address add 198.51.100.254/24 dev b
		echo 1 >/proc/sys/net/ipv4/ip_forward`)
	a.sh("ip address add 192.0.2.1/24 dev u0; ip route add default via 192.0.2.254")
	b.sh("ip address add 198.51.100.1/24 dev u0; ip route add default via 198.51.100.254")
	return openHost(a, "192.0.2.1"), openHost(b, "198.51.100.1")
}

func oneHost(t testing.TB) *host {
	n := newNode(t)
	wire(n, "u0", newNode(t), "u0", 1500)
	n.sh("ip address add 192.0.2.1/24 dev u0")
	return openHost(n, "192.0.2.1")
}

// end is a node whose eth0 is the far end of a jack.
type end struct {
	*node
	*Jack
}

func mac(last byte) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 0, last} }

// newEnd has no IPv6, so that it sends only what the test does.
func (h *host) newEnd(label string, mac net.HardwareAddr, mtu int) *end {
	h.t.Helper()
	n := newNode(h.t)
	j, err := h.AddJack(JackSpec{Label: label, Namespace: n.ns, Name: "eth0", MAC: mac, MTU: mtu})
	check(h.t, err)
	n.sh("echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6")
	n.up("eth0")
	n.awaitUp("eth0")
	h.awaitUp(h.nameOf(j))
	return &end{n, j}
}

func (h *host) nameOf(j *Jack) (name string) {
	h.t.Helper()
	h.do(func() error {
		link, err := netlink.LinkByIndex(j.Index())
		if err == nil {
			name = link.Attrs().Name
		}
		return err
	})
	return name
}

func (n *node) address(dev string, last int) {
	n.t.Helper()
	n.sh(`echo 0 >/proc/sys/net/ipv6/conf/%[1]s/accept_dad; echo 0 >/proc/sys/net/ipv6/conf/%[1]s/disable_ipv6
		ip address add 10.0.0.%[2]d/24 dev %[1]s; ip address add fd00::%[2]d/64 dev %[1]s nodad`, dev, last)
}

func pseudowire(h1 *host, a *Jack, h2 *host, b *Jack) {
	h1.t.Helper()
	check(h1.t, a.Accept(1, h2.address))
	check(h1.t, b.Accept(2, h1.address))
	check(h1.t, a.Patch(ToRemote(h2.at(2))))
	check(h1.t, b.Patch(ToRemote(h1.at(1))))
}
