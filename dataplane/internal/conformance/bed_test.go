package conformance

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netns"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/kernel"
	"github.com/vroom-net/vroom/dataplane/xdp"
	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/tunnel"
)

const (
	ports = 3
	// How long a frame may take. Only a failure waits that long.
	patience = 10 * time.Second
)

type backend struct {
	name string
	open func(dp.Spec) (dp.Plane, error)
	// Whether a host with a patch panel stands between the wires and the outside.
	behindNICs, xdpOnNICs bool
}

var backends = []backend{{name: "kernel", open: kernel.Open}, {name: "xdp", open: xdp.Open}}

func eachBackend(t *testing.T, test func(*testing.T, backend)) {
	for _, be := range backends {
		t.Run(be.name, func(t *testing.T) { test(t, be) })
	}
}

// Port n has index 10+n, and the networks 10.0.n.0/24 and fd00:n::/64. The
// router is host 1 there, and hosts 2 and 3 are its neighbours.
func index(port int) uint32      { return uint32(10 + port) }
func routerMAC(port int) dp.MAC  { return hostMAC(port, 1) }
func hostMAC(port, n int) dp.MAC { return dp.MAC{2, 0, 0, 0, byte(port), byte(n)} }

func host(family dp.Family, port, n int) netip.Addr {
	if family == dp.IPv4 {
		return netip.AddrFrom4([4]byte{10, 0, byte(port), byte(n)})
	}
	return addr(fmt.Sprintf("fd00:%d::%x", port, n))
}

// remote is the network behind host 2 of a port, where test packets come from.
func remote(family dp.Family, port int) netip.Prefix {
	if family == dp.IPv4 {
		return prefix(fmt.Sprintf("100.%d.0.0/16", port))
	}
	return prefix(fmt.Sprintf("fd64:%d::/64", port))
}

var (
	families = []dp.Family{dp.IPv4, dp.IPv6}
	addr     = netip.MustParseAddr
	prefix   = netip.MustParsePrefix
)

func whole(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func path(family dp.Family, port, n int) dp.Path {
	return dp.Path{Gateway: host(family, port, n), Port: index(port), Weight: 1}
}

func via(paths ...dp.Path) *dp.Target { return &dp.Target{Paths: paths} }

func route(to string, target *dp.Target) dp.Route {
	return dp.Route{Prefix: prefix(to), Table: dp.TableMain, Target: target}
}

func link(port int) dp.Link {
	return dp.Link{Port: index(port), MAC: routerMAC(port), MTU: 1500, Up: true, Forward4: true, Forward6: true}
}

func puts(objects ...dp.Object) (changes []dp.Change) {
	for _, o := range objects {
		changes = append(changes, dp.Change{Object: o})
	}
	return changes
}

func deletion(o dp.Object) dp.Change { return dp.Change{Object: o, Delete: true} }

type bed struct {
	t       *testing.T
	backend backend
	spec    dp.Spec
	plane   dp.Plane
	// outside has the far ends of the wires, w1 to w3.
	outside netns.NsHandle
	jacks   []*tunnel.Jack
	// The router under test, and the reference.
	control, reference *linux
	wires, refWires    *wires
	// want is what the plane has been told and not told to delete.
	want map[string]dp.Object
	// sent numbers the packets.
	sent int
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNamespace(t *testing.T) netns.NsHandle {
	t.Helper()
	ns, err := scratchns.New()
	check(t, err)
	t.Cleanup(func() { _ = ns.Close() })
	check(t, scratchns.Sysctl(ns, "ipv6/conf/default/accept_dad=0"))
	return ns
}

// newBareBed lays the wires, and opens nothing.
func newBareBed(t *testing.T, be backend, mtu uint32) *bed {
	t.Helper()
	return newBareBedAt(t, be, mtu, "192.0.2.1")
}

// newBareBedAt takes the underlay address of the host, if there is one.
func newBareBedAt(t *testing.T, be backend, mtu uint32, underlay string) *bed {
	t.Helper()
	b := &bed{t: t, backend: be, want: map[string]dp.Object{}, outside: newNamespace(t)}
	b.spec = dp.Spec{Namespace: newNamespace(t), Outside: b.outside}
	refOutside := newNamespace(t)
	b.control, b.reference = newLinux(t), newLinux(t)
	var outside, control, reference strings.Builder
	for n := 1; n <= ports; n++ {
		b.spec.Ports = append(b.spec.Ports, dp.Port{
			Name: fmt.Sprint("eth", n), Index: index(n), MAC: routerMAC(n), MTU: mtu, Wire: fmt.Sprint("wire", n), Control: fmt.Sprint("ctl", n),
		})
		const eth = "link add eth%d index %d address %s mtu %d type veth peer name %s%[1]d index %d mtu %[4]d netns %[7]s\n"
		fmt.Fprintf(&control, eth, n, index(n), routerMAC(n), mtu, "ctl", 20+n, scratchns.Path(b.spec.Namespace))
		fmt.Fprintf(&reference, eth, n, index(n), routerMAC(n), mtu, "w", 20+n, scratchns.Path(refOutside))
		fmt.Fprintf(&outside, "link add w%d up mtu %d type veth peer name wire%[1]d address %[3]s mtu %[2]d netns %[4]s\n",
			n, mtu, routerMAC(n), scratchns.Path(b.spec.Namespace))
	}
	for _, ns := range []netns.NsHandle{b.spec.Outside, refOutside} {
		check(t, scratchns.Sysctl(ns, "ipv6/conf/default/disable_ipv6=1"))
	}
	check(t, scratchns.IP(b.control.ns, control.String()))
	if be.behindNICs {
		b.layHost(underlay)
	} else {
		check(t, scratchns.IP(b.outside, outside.String()))
	}
	check(t, scratchns.IP(b.reference.ns, reference.String()))
	check(t, scratchns.IP(refOutside, "link set w1 up\nlink set w2 up\nlink set w3 up"))
	b.wires, b.refWires = openWires(t, b.outside, "w"), openWires(t, refOutside, "w")
	return b
}

// newBed is a router with its addresses, its neighbours and routes to the
// remote networks.
func newBed(t *testing.T, be backend) *bed {
	t.Helper()
	b := newBareBed(t, be, 1500)
	b.start()
	return b
}

func (b *bed) open() {
	b.t.Helper()
	plane, err := b.backend.open(b.spec)
	check(b.t, err)
	b.t.Cleanup(func() { check(b.t, plane.Close()) })
	b.plane = plane
}

func (b *bed) start() {
	b.t.Helper()
	b.open()
	var addresses, rest []dp.Object
	for n := 1; n <= ports; n++ {
		l := link(n)
		l.MTU = b.spec.Ports[n-1].MTU
		addresses = append(addresses, l)
		for _, family := range families {
			own := netip.PrefixFrom(host(family, n, 1), map[dp.Family]int{dp.IPv4: 24, dp.IPv6: 64}[family])
			addresses = append(addresses, dp.Address{Port: index(n), Prefix: own})
			// Linux derives these two from the address.
			b.tell(puts(
				dp.Route{Prefix: whole(own.Addr()), Table: dp.TableLocal, Target: &dp.Target{Action: dp.Local}},
				dp.Route{Prefix: own.Masked(), Table: dp.TableMain, Target: via(dp.Path{Port: index(n), Weight: 1})})...)
			rest = append(rest,
				dp.Neighbour{Port: index(n), IP: host(family, n, 2), MAC: hostMAC(n, 2)},
				dp.Neighbour{Port: index(n), IP: host(family, n, 3), MAC: hostMAC(n, 3)},
				route(remote(family, n).String(), via(path(family, n, 2))))
		}
	}
	b.put(append(addresses, rest...)...)
	b.control.awaitAddresses()
	b.reference.awaitAddresses()
}

// tell changes the data plane alone.
func (b *bed) tell(changes ...dp.Change) {
	b.t.Helper()
	check(b.t, b.plane.Apply(changes))
	for _, c := range changes {
		if _, isAddress := c.Object.(dp.Address); c.Delete || isAddress {
			delete(b.want, key(c.Object))
		} else {
			b.want[key(c.Object)] = c.Object
		}
	}
}

// apply changes both routers.
func (b *bed) apply(changes ...dp.Change) {
	b.t.Helper()
	b.control.apply(changes)
	b.reference.apply(changes)
	b.tell(changes...)
}

func (b *bed) put(objects ...dp.Object) {
	b.t.Helper()
	b.apply(puts(objects...)...)
}

func key(o dp.Object) string {
	switch o := o.(type) {
	case dp.Link:
		return fmt.Sprint("link ", o.Port)
	case dp.Neighbour:
		return fmt.Sprint("neighbour ", o.Port, o.IP)
	case dp.NextHop:
		return fmt.Sprint("next hop ", o.ID)
	case dp.Rules:
		return fmt.Sprint("rules ", o.Family)
	case dp.Route:
		return fmt.Sprint("route ", o.Table, o.Prefix)
	}
	return o.String()
}

// expectDump checks that the plane holds what it was told, and nothing else.
func (b *bed) expectDump() {
	b.t.Helper()
	seen := map[string]bool{}
	check(b.t, b.plane.Dump(func(o dp.Object) error {
		want, ok := b.want[key(o)]
		if _, isRules := o.(dp.Rules); isRules && !ok {
			return nil
		}
		if !ok || want.String() != o.String() || seen[key(o)] {
			b.t.Errorf("the dump has %v, want %v once", o, want)
		}
		seen[key(o)] = true
		return nil
	}))
	for k, o := range b.want {
		if !seen[k] {
			b.t.Errorf("the dump lacks %v", o)
		}
	}
}

func (b *bed) counters() []dp.Counters {
	b.t.Helper()
	counters, err := b.plane.Counters()
	check(b.t, err)
	return counters
}

// totals are the frames that met each fate, on all ports.
type totals struct{ Forwarded, Punted, Dropped int }

func (b *bed) totals() (sum totals) {
	b.t.Helper()
	for _, c := range b.counters() {
		sum.Forwarded += int(c.RxPackets - c.Punted - c.Dropped)
		sum.Punted += int(c.Punted)
		sum.Dropped += int(c.Dropped)
	}
	return sum
}

func (t totals) since(before totals) totals {
	return totals{t.Forwarded - before.Forwarded, t.Punted - before.Punted, t.Dropped - before.Dropped}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}
