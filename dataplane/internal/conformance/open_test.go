package conformance

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func TestBadSpecsAreRefused(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		check(t, b.plane.Close())
		for want, spoil := range map[string]func(*dp.Port){
			"port eth2: find its wire veth nope": func(p *dp.Port) { p.Wire = "nope" },
			"or a veth of port eth1":             func(p *dp.Port) { p.Index = index(1) },
			"wire veth wire2 only 1500":          func(p *dp.Port) { p.MTU = 9000 },
			"ACL rule 1: ports need":             func(p *dp.Port) { p.ACL = []dp.ACLRule{{ToPorts: dp.PortRange{First: 1, Last: 2}}} },
			"the most is 256":                    func(p *dp.Port) { p.ACL = make([]dp.ACLRule, 257) },
			"made with other ports or ACLs":      func(p *dp.Port) { p.ACL = []dp.ACLRule{{Deny: true}} },
		} {
			spec := b.spec
			spec.Ports = slices.Clone(spec.Ports)
			spoil(&spec.Ports[1])
			_, err := be.open(spec)
			expectError(t, err, want)
		}
		for _, other := range backends {
			if other.name != be.name {
				_, err := other.open(b.spec)
				expectError(t, err, "its namespace holds vroom-"+be.name)
			}
		}
		b.open()
		b.expect("after the refusals", fast, packet{port: 2, to: far(dp.IPv4, 3)})
	})
}

func TestRouterWithNoPorts(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := &bed{t: t, backend: be, want: map[string]dp.Object{}, spec: dp.Spec{Namespace: newNamespace(t), Outside: newNamespace(t)}}
		b.open()
		b.tell(puts(route("10.0.0.0/8", via(dp.Path{Port: 1, Weight: 1})), route("::1/128", &dp.Target{Action: dp.Local}))...)
		check(t, b.plane.Close())
		b.open()
		b.expectDump()
	})
}

func TestBadChangesStopNoOthers(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		good := route("192.0.2.0/24", via(path(dp.IPv4, 2, 2)))
		expectError(t, b.plane.Apply(puts(
			route("10.9.0.0/16", nil), dp.Route{}, nil, dp.NextHop{}, dp.Neighbour{Port: index(1)}, dp.Rules{},
			dp.Rules{Family: dp.IPv4, List: []dp.Rule{{From: prefix("::/0"), Table: 1}}}, good,
		)), "put route 10.9.0.0/16 table 254: it has no valid target (and 6 more changes failed)")
		b.want[key(good)] = good

		// What is not there, and what is not about a port, are no errors.
		check(t, b.plane.Apply(append(puts(dp.Link{Port: 1}, dp.Neighbour{Port: 1, IP: addr("::1")}),
			deletion(route("10.9.0.0/16", nil)), deletion(dp.Route{Prefix: prefix("::/0"), Table: 5}), deletion(dp.NextHop{ID: 5}),
			deletion(dp.Neighbour{Port: index(1), IP: addr("10.0.1.99")}))))
		b.expectDump()

		enough := errors.New("enough")
		if err := b.plane.Dump(func(o dp.Object) error {
			if _, ok := o.(dp.Route); ok {
				return enough
			}
			return nil
		}); !errors.Is(err, enough) {
			t.Errorf("a dump that was stopped returned %v", err)
		}
		b.expectDump()

		check(t, b.plane.Close())
		expectError(t, b.plane.Apply(nil), "closed")
		expectError(t, b.plane.Dump(nil), "closed")
		_, err := b.plane.Counters()
		expectError(t, err, "closed")
	})
}

// With no address and no multicast group, a stack has nothing to send later
// either.
func TestOwnStackIsSilent(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBareBed(t, be, 1500)
		check(t, scratchns.Sysctl(b.control.ns, "ipv6/conf/all/disable_ipv6=1"))
		b.open()
		b.control.apply(puts(link(1), link(2), link(3)))
		b.tell(puts(link(1), link(2), link(3),
			route("0.0.0.0/0", via(path(dp.IPv4, 2, 2))), route("::/0", via(path(dp.IPv6, 2, 2))))...)
		check(t, b.wires.send(
			b.build(packet{to: far(dp.IPv4, 2)}), b.build(packet{to: far(dp.IPv6, 2)}), b.build(packet{to: far(dp.IPv6, 2), ttl: 1})))
		await(t, "the punts", func() bool { return b.totals().Punted == 3 })

		check(t, rtnl.In(b.spec.Namespace, func() error {
			devices, err := net.Interfaces()
			for _, device := range devices[1:] {
				if addresses, _ := device.Addrs(); len(addresses) > 0 {
					return fmt.Errorf("%s has the addresses %v", device.Name, addresses)
				}
			}
			return err
		}))
		own := &linux{t, b.spec.Namespace}
		for line := range strings.Lines(own.read("igmp6")) {
			// All nodes are in these two, and never report it.
			if f := strings.Fields(line); f[1] != "lo" && !strings.HasSuffix(f[2], "0000000000000000000000000001") && !strings.HasPrefix(f[2], "ff01") {
				t.Errorf("a veth is in a multicast group: %s", line)
			}
		}
		if f, ok := b.wires.next(0); ok {
			t.Errorf("the data plane sent %v", f)
		}
	})
}
