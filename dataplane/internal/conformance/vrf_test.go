package conformance

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/vrf"
)

// inVRF is a port's link, in the VRF of a table or, for the main table, in none.
func inVRF(port int, table uint32) dp.Link {
	l := link(port)
	if table != dp.TableMain {
		l.VRF = dp.VRF{Name: fmt.Sprint("red", table), Table: table}
	}
	return l
}

// expectVRFs checks each VRF device's table and wires, by its name. Only the
// kernel backend has any, and only where Linux does.
func (b *bed) expectVRFs(want map[string]string) {
	b.t.Helper()
	if b.backend.name != "kernel" || vrf.Probe() != nil {
		want = nil
	}
	nl, err := netlink.NewHandleAt(b.spec.Namespace, unix.NETLINK_ROUTE)
	check(b.t, err)
	defer nl.Close()
	links, err := nl.LinkList()
	check(b.t, err)
	got := map[string]string{}
	for _, l := range links {
		if device, isVRF := l.(*netlink.Vrf); isVRF {
			var wires []string
			for _, wire := range links {
				if wire.Attrs().MasterIndex == device.Index {
					wires = append(wires, wire.Attrs().Name)
				}
			}
			slices.Sort(wires)
			got[device.Name] = fmt.Sprint(device.Table, wires)
		}
	}
	if !maps.Equal(got, want) {
		b.t.Errorf("the VRF devices are %v, want %v", got, want)
	}
}

func TestPortsChangeVRFs(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		b.expectVRFs(map[string]string{"main": "254 [wire1 wire2 wire3]"})
		expectPorts := func(when string, fromOne, fromTwo int) {
			t.Helper()
			for _, family := range families {
				_, to := elsewhere(family)
				if out := b.deliver(packet{port: 1, to: to}, packet{port: 2, to: to}); out[0].port != fromOne || out[1].port != fromTwo {
					t.Errorf("%s: got %v, want them on ports %d and %d", when, out, fromOne, fromTwo)
				}
			}
			b.expectDump()
		}
		var rules []dp.Object
		for _, family := range families {
			network, _ := elsewhere(family)
			b.tell(puts(route(network, via(path(family, 2, 3))), dp.Route{Table: 10, Prefix: prefix(network), Target: via(path(family, 3, 2))})...)
			rules = append(rules, dp.Rules{Family: family, List: []dp.Rule{
				{Table: dp.TableLocal}, {InPort: index(1), Table: 10}, {InPort: index(3), Table: 10}, {Table: dp.TableMain},
			}})
		}

		b.tell(puts(inVRF(1, 10))...)
		expectPorts("in a VRF that no rule leads to", 2, 2)
		b.tell(puts(rules...)...)
		expectPorts("with the rules", 3, 2)

		// The other ports notice nothing.
		b.underTraffic([]netip.Addr{far(dp.IPv4, 2), far(dp.IPv6, 2)}, func() { b.tell(puts(inVRF(3, 10))...) })
		check(t, b.plane.Close())
		b.open()
		b.expectVRFs(map[string]string{"main": "254 [wire2]", "red10": "10 [wire1 wire3]"})
		expectPorts("when the way out has joined too", 3, 2)

		// Linux refuses this gateway, as the VRF's table routes it elsewhere.
		_, gateway := elsewhere(dp.IPv6)
		b.tell(puts(dp.Route{Table: 10, Prefix: prefix("2001:db8:1::/48"), Target: via(dp.Path{Port: index(1), Gateway: gateway, Weight: 1})})...)

		clash := link(1)
		clash.VRF = dp.VRF{Name: "wire2", Table: 20}
		b.tell(puts(clash, link(3))...)
		b.expectVRFs(map[string]string{"main": "254 [wire2 wire3]", "vrf-20": "20 [wire1]"})
		expectPorts("in another VRF, under the old rules", 3, 2)
	})
}
