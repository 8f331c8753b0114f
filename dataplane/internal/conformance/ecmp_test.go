package conformance

import (
	"math"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
)

// flows differ in nothing but their source port.
func flows(n int, to netip.Addr) (packets []packet) {
	for i := range n {
		packets = append(packets, packet{from: far(familyOf(to), 1), to: to, fromPort: uint16(1024 + i)})
	}
	return packets
}

// gateways is the MAC that each packet is sent to.
func (b *bed) gateways(packets []packet) (macs []dp.MAC) {
	b.t.Helper()
	before := b.totals()
	for _, f := range b.deliver(packets...) {
		if int(f.data[4]) != f.port {
			b.t.Fatalf("the gateway is on another port: %v", f)
		}
		macs = append(macs, dp.MAC(f.data))
	}
	if fast := b.totals().since(before).Forwarded; fast != len(packets) {
		b.t.Errorf("the data plane forwarded %d of %d packets by itself", fast, len(packets))
	}
	return macs
}

// expectShares allows five standard deviations.
func expectShares(t *testing.T, macs []dp.MAC, shares map[dp.MAC]float64) {
	t.Helper()
	counts := map[dp.MAC]float64{}
	for _, mac := range macs {
		if counts[mac]++; shares[mac] == 0 {
			t.Fatalf("a flow went to %s", mac)
		}
	}
	for mac, share := range shares {
		mean := share * float64(len(macs))
		if math.Abs(counts[mac]-mean) > 5*math.Sqrt(mean*(1-share)) {
			t.Errorf("%s took %.0f flows, want about %.0f", mac, counts[mac], mean)
		}
	}
}

func weighted(p dp.Path, weight uint16) dp.Path {
	p.Weight = weight
	return p
}

func TestWeightedECMP(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		for _, family := range families {
			network, to := elsewhere(family)
			b.tell(puts(route(network, via(
				weighted(path(family, 2, 2), 1), weighted(path(dp.IPv6, 2, 3), 2), weighted(path(family, 3, 2), 5))))...)
			packets := flows(1000, to)
			first := b.gateways(packets)
			expectShares(t, first, map[dp.MAC]float64{hostMAC(2, 2): 1. / 8, hostMAC(2, 3): 2. / 8, hostMAC(3, 2): 5. / 8})

			check(t, b.plane.Close())
			b.open()
			for i := range packets {
				packets[i].ttl, packets[i].size = 9, 300
			}
			if !slices.Equal(first, b.gateways(packets)) {
				t.Errorf("%s flows changed their paths", family)
			}

			// Only a first fragment has ports, and the others have data in their place.
			for i := range packets {
				packets[i].fragment = 0x2000 | uint16(i%2)
				packets[i].next, packets[i].extra = unix.IPPROTO_FRAGMENT, map[dp.Family][]byte{dp.IPv6: {17, 0, 0, byte(i%2)<<3 | 1, 0, 0, 0, 1}}[family]
			}
			if used := slices.Compact(b.gateways(packets[:window])); len(used) != 1 {
				t.Errorf("%s fragments of one packet went to %v", family, used)
			}
		}
	})
}

func TestWideGroup(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		group, shares := dp.NextHop{ID: 100}, map[dp.MAC]float64{}
		for n := range 64 {
			port, gateway := 2+n%2, addr("fe80::").As16()
			gateway[15] = byte(n + 1)
			hop := dp.NextHop{ID: uint32(n + 1), Family: dp.IPv6, Path: dp.Path{Port: index(port), Gateway: netip.AddrFrom16(gateway)}}
			b.tell(puts(hop, dp.Neighbour{Port: index(port), IP: hop.Path.Gateway, MAC: hostMAC(port, 10+n)})...)
			// Linux before 6.12 takes no weight above 256.
			group.Members = append(group.Members, dp.Member{ID: hop.ID, Weight: 1000})
			shares[hostMAC(port, 10+n)] = 1. / 64
		}
		network, to := elsewhere(dp.IPv4)
		b.tell(puts(group, route(network, &dp.Target{NextHop: group.ID}))...)
		expectShares(t, b.gateways(flows(64*50, to)), shares)
		b.expectDump()
	})
}

func TestGroupLosesAMember(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		network, to := elsewhere(dp.IPv4)
		one := dp.NextHop{ID: 1, Family: dp.IPv4, Path: weighted(path(dp.IPv4, 2, 2), 0)}
		two := dp.NextHop{ID: 2, Family: dp.IPv4, Path: weighted(path(dp.IPv4, 3, 2), 0)}
		group := dp.NextHop{ID: 3, Members: []dp.Member{{ID: 1, Weight: 1}, {ID: 2, Weight: 1}}}
		b.tell(puts(one, two, group, route(network, &dp.Target{NextHop: 3}))...)
		both, onlyTwo := map[dp.MAC]float64{hostMAC(2, 2): .5, hostMAC(3, 2): .5}, map[dp.MAC]float64{hostMAC(3, 2): 1}
		down := link(2)
		down.Up = false
		for _, step := range []struct {
			change dp.Change
			shares map[dp.MAC]float64
		}{
			{dp.Change{Object: down}, onlyTwo},
			{dp.Change{Object: link(2)}, both},
			{deletion(dp.NextHop{ID: 1}), onlyTwo},
			{dp.Change{Object: one}, both},
		} {
			b.tell(step.change)
			expectShares(t, b.gateways(flows(200, to)), step.shares)
			b.expectDump()
		}
	})
}
