package conformance

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
)

const dontFragment = 0x4000

// far is an address in the remote network of a port.
func far(family dp.Family, port int) netip.Addr { return remote(family, port).Addr().Next() }

// elsewhere is a network that a new bed has no route for.
func elsewhere(family dp.Family) (string, netip.Addr) {
	if family == dp.IPv4 {
		return "198.51.100.0/24", addr("198.51.100.7")
	}
	return "2001:db8::/48", addr("2001:db8::7")
}

func set(offset int, values ...byte) func([]byte) []byte {
	return func(b []byte) []byte { copy(b[offset:], values); return b }
}

func tagged(ids ...byte) func([]byte) []byte {
	return func(b []byte) []byte {
		for _, id := range ids {
			b = slices.Insert(b, 12, 0x81, 0, 0, id)
		}
		return b
	}
}

func TestEachKindOfPacket(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) { newBed(t, be).eachKindOfPacket() })
}

func (b *bed) eachKindOfPacket() {
	for _, family := range families {
		to := far(family, 2)
		_, nowhere := elsewhere(family)
		b.expect("by a gateway", fast, packet{to: to})
		b.expect("to a neighbour", fast, packet{to: host(family, 3, 3)})
		b.expect("back where it came from", fast, packet{to: far(family, 1)})
		b.expect("TCP", fast, packet{to: to, protocol: unix.IPPROTO_TCP})
		b.expect("ESP", fast, packet{to: to, protocol: unix.IPPROTO_ESP})
		b.expect("full size", fast, packet{to: to, size: 1500})
		b.expect("last hop", fast, packet{to: to, ttl: 2})
		b.expect("expired", refused, packet{to: to, ttl: 1})
		b.expect("no route", refused, packet{to: nowhere})
		b.expect("for the router", refused, packet{to: host(family, 2, 1)})
		b.expect("for the router, TTL 1", refused, packet{to: host(family, 1, 1), ttl: 1})
		b.expect("for another station", lost, packet{to: to, tamper: set(5, 9)})
		b.expect("broadcast MAC", lost, packet{to: to, tamper: set(0, 255, 255, 255, 255, 255, 255)})
		b.expect("in a VLAN", lost, packet{to: to, tamper: tagged(7)})
		b.expect("priority tag", slow, packet{to: to, tamper: tagged(0)})
		b.expect("cut short", lost, packet{to: to, size: 200, tamper: func(b []byte) []byte { return b[:100] }})
		b.expect("only half a header", lost, packet{to: to, tamper: func(b []byte) []byte { return b[:24] }})
		b.expect("wrong version", lost, packet{to: to, tamper: set(14, 0x55)})
	}

	b.put(route("0.0.0.0/0", via(path(dp.IPv4, 3, 2))), route("::/0", via(path(dp.IPv6, 3, 2))))
	to4, to6 := far(dp.IPv4, 2), far(dp.IPv6, 2)
	b.expect("bad checksum", lost, packet{to: to4, tamper: set(24, 0, 0)})
	b.expect("first fragment", fast, packet{to: to4, fragment: 0x2000})
	b.expect("later fragment", fast, packet{to: to4, fragment: 10})
	b.expect("record route", slow, packet{to: to4, extra: []byte{7, 7, 4, 0, 0, 0, 0, 0}})
	b.expect("hop-by-hop options", slow, packet{to: to6, next: unix.IPPROTO_HOPOPTS, extra: []byte{17, 0, 1, 4, 0, 0, 0, 0}})
	b.expect("destination options", fast, packet{to: to6, next: unix.IPPROTO_DSTOPTS, extra: []byte{17, 0, 1, 4, 0, 0, 0, 0}})
	b.expect("IPv6 fragment", fast, packet{to: to6, next: unix.IPPROTO_FRAGMENT, extra: []byte{17, 0, 0, 9, 0, 0, 0, 1}})
	for _, to := range []string{"127.0.0.1", "224.0.0.5", "239.1.1.1", "255.255.255.255", "0.0.0.0", "::1", "ff02::5", "ff0e::1"} {
		b.expect("to "+to, lost, packet{to: addr(to)})
	}
	for _, from := range []string{"127.0.0.1", "224.0.0.1", "0.0.0.0"} {
		b.expect("from "+from, lost, packet{from: addr(from), to: to4})
	}
	for _, from := range []string{"::", "::1", "ff02::1"} {
		b.expect("from "+from, lost, packet{from: addr(from), to: to6})
	}
	b.put(dp.Neighbour{Port: index(1), IP: addr("fe80::2"), MAC: hostMAC(1, 2)})
	b.expect("from a link-local address", refused, packet{from: addr("fe80::2"), to: to6})
}

func TestEachKindOfRoute(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		b.put(dp.Neighbour{Port: index(3), IP: addr("fe80::9"), MAC: hostMAC(3, 9)})
		unnumbered := dp.Path{Port: index(3), Gateway: addr("fe80::9"), Weight: 1}
		b.put(dp.NextHop{ID: 1, Family: dp.IPv6, Path: dp.Path{Port: index(3), Gateway: unnumbered.Gateway}})
		for _, family := range families {
			network, to := elsewhere(family)
			for _, c := range []struct {
				target *dp.Target
				want   outcome
			}{
				{via(path(family, 2, 3)), fast},
				{via(path(dp.IPv6, 2, 3)), fast},
				{via(unnumbered), fast},
				{&dp.Target{NextHop: 1}, fast},
				{&dp.Target{Action: dp.Blackhole}, lost},
				{&dp.Target{Action: dp.Unreachable}, refused},
				{&dp.Target{Action: dp.Prohibit}, refused},
				{&dp.Target{Action: dp.Throw}, refused},
				{&dp.Target{Action: dp.Local}, refused},
			} {
				b.put(route(network, c.target))
				b.expect(c.target.String(), c.want, packet{to: to})
				b.expectDump()
			}

			b.put(route(network, via(path(family, 2, 3))))
			for _, target := range []*dp.Target{
				{Action: dp.SlowPath},
				{NextHop: 999},
				via(dp.Path{Port: 77, Weight: 1}),
				via(path(family, 2, 3), dp.Path{Port: 1, Weight: 1}),
			} {
				b.tell(puts(route(network, target))...)
				b.expect(target.String(), slow, packet{to: to})
				b.expectDump()
			}
		}

		b.put(dp.NextHop{ID: 2, Blackhole: true}, route("203.0.113.0/24", &dp.Target{NextHop: 2}))
		before := b.totals()
		b.expect("black-hole next hop", lost, packet{to: addr("203.0.113.1")})
		if dropped := b.totals().since(before).Dropped; dropped != 1 {
			t.Errorf("the data plane dropped %d packets for a black hole, want 1", dropped)
		}
	})
}

// Linux refuses such a next hop, unless it is made before the route.
func TestGatewayThatIsRoutedElsewhere(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		gateway := far(dp.IPv6, 3)
		b.tell(puts(
			dp.Neighbour{Port: index(2), IP: gateway, MAC: hostMAC(2, 9)},
			route("2001:db8::/32", via(dp.Path{Port: index(2), Gateway: gateway, Weight: 1, OnLink: true})))...)
		out := b.deliver(packet{to: addr("2001:db8::1")}, packet{to: gateway})
		if out[0].port != 2 || out[1].port != 3 {
			t.Errorf("got %v, want the first on port 2 and the second on port 3", out)
		}
		b.expectDump()
	})
}

func TestTooBig(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		narrow := link(2)
		narrow.MTU = 1400
		b.put(narrow)
		for _, family := range families {
			network, to := elsewhere(family)
			b.put(route(network, &dp.Target{MTU: 1300, Paths: []dp.Path{path(family, 3, 2)}}))
			b.expect("fits the port", fast, packet{to: far(family, 2), size: 1400, fragment: dontFragment})
			b.expect("too big for the port", refused, packet{to: far(family, 2), size: 1401, fragment: dontFragment})
			b.expect("fits the route", fast, packet{to: to, size: 1300, fragment: dontFragment})
			b.expect("too big for the route", refused, packet{to: to, size: 1301, fragment: dontFragment})
		}
		b.expect("fragmented", slow, packet{to: far(dp.IPv4, 2), size: 1401})
	})
}

func TestPortState(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		to4, to6 := far(dp.IPv4, 2), far(dp.IPv6, 2)
		l := link(1)
		l.Forward4 = false
		b.put(l)
		b.expect("IPv4 forwarding off", lost, packet{to: to4})
		b.expect("IPv6 forwarding still on", fast, packet{to: to6})
		b.expect("other ports still on", fast, packet{port: 3, to: to4})
		l.Forward4, l.Forward6 = true, false
		b.put(l)
		b.expect("IPv6 forwarding off", lost, packet{to: to6})

		// Linux forgets a port's neighbours when its MAC changes.
		l = link(2)
		l.MAC = hostMAC(2, 77)
		b.put(link(1), l)
		b.put(dp.Neighbour{Port: index(2), IP: host(dp.IPv4, 2, 2), MAC: hostMAC(2, 2)})
		b.expect("out with the new MAC", fast, packet{to: to4})
		b.expect("in to the new MAC", fast, packet{port: 2, to: far(dp.IPv4, 1), tamper: set(0, l.MAC[:]...)})
		b.expect("in to the old MAC", lost, packet{port: 2, to: far(dp.IPv4, 1)})

		down := link(3)
		down.Up = false
		b.tell(puts(down)...)
		before := b.totals()
		b.through(b.wires, []frame{b.build(packet{port: 3, to: to4})}, 0)
		await(t, "a frame to be dropped by a port that is down", func() bool { return b.totals().since(before).Dropped == 1 })
		b.expect("out of a port that is down here, and up in the control plane", slow, packet{to: far(dp.IPv4, 3)})
		b.tell(puts(link(3))...)
		b.expect("up again, with its routes", fast, packet{to: far(dp.IPv4, 3)})
	})
}

func TestTooManyPathsAreNoted(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		if notes := b.plane.Notes(); len(notes) > 0 {
			t.Errorf("a plain router has the notes %q", notes)
		}
		network, to := elsewhere(dp.IPv4)
		b.put(route(network, via(path(dp.IPv4, 2, 2))))
		var paths []dp.Path
		for n := range 65 {
			paths = append(paths, path(dp.IPv4, 2, 10+n))
		}
		b.tell(puts(route(network, via(paths...)))...)
		b.expect("65 paths", slow, packet{to: to})
		if notes := b.plane.Notes(); len(notes) != 1 || !strings.Contains(notes[0], "64 paths") {
			t.Errorf("got the notes %q, want one about 64 paths", notes)
		}
		b.expectDump()
	})
}
