package conformance

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	dp "github.com/vroom-net/vroom/dataplane"
)

// underTraffic runs work while packets for some addresses flow, and fails unless
// the data plane forwards each of them by itself, once, out of port 2 or 3.
func (b *bed) underTraffic(to []netip.Addr, work func()) {
	b.t.Helper()
	var frames []frame
	for i := range window {
		frames = append(frames, b.build(packet{to: to[i%len(to)], fromPort: uint16(1000 + i)}))
	}
	before := b.totals()
	var stop atomic.Bool
	var sent atomic.Int64
	var traffic sync.WaitGroup
	finish := func() { stop.Store(true); traffic.Wait() }
	defer finish()
	traffic.Go(func() {
		defer stop.Store(true)
		for !stop.Load() {
			if err := b.wires.send(frames...); err != nil {
				b.t.Error(err)
				return
			}
			for got := 0; got < len(frames); {
				f, ok := b.wires.next(patience)
				if !ok || f.number() != 0 && (f.port == 1 || f.isICMP()) {
					b.t.Errorf("after %d packets, one was lost or went astray: %v", sent.Load(), f)
					return
				}
				got += bit(f.number() != 0)
			}
			sent.Add(window)
		}
	})
	await(b.t, "traffic", func() bool { return sent.Load() > 0 || stop.Load() })
	work()
	finish()
	if got, want := b.totals().since(before), (totals{Forwarded: int(sent.Load())}); got != want {
		b.t.Errorf("the counters show %+v, want %+v", got, want)
	}
}

func TestNoMissWhileRoutesChange(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		var to []netip.Addr
		var cycle []dp.Change
		for i, family := range families {
			network, a := elsewhere(family)
			to = append(to, a)
			id := uint32(10 * (i + 1))
			hop := func(id uint32, port int) dp.NextHop {
				return dp.NextHop{ID: id, Family: family, Path: weighted(path(family, port, 2), 0)}
			}
			group := dp.NextHop{ID: id + 2, Members: []dp.Member{{ID: id, Weight: 1}, {ID: id + 1, Weight: 1}}}
			plain, specific := route(network, via(path(family, 2, 2))), route(whole(a).String(), via(path(family, 3, 3)))
			// A miss would leave by port 1.
			b.tell(puts(route(netip.PrefixFrom(a, 0).Masked().String(), via(path(family, 1, 2))), plain)...)

			cycle = append(cycle, puts(
				route(network, via(path(family, 2, 3), path(family, 3, 2))),
				hop(id, 2), hop(id+1, 3), group, route(network, &dp.Target{NextHop: group.ID}),
				hop(id, 3), hop(id, 2),
				dp.Neighbour{Port: index(2), IP: host(family, 2, 2), MAC: hostMAC(2, 8)},
				dp.Neighbour{Port: index(2), IP: host(family, 2, 2), MAC: hostMAC(2, 2)},
			)...)
			cycle = append(cycle,
				deletion(dp.NextHop{ID: id}), dp.Change{Object: plain}, deletion(dp.NextHop{ID: id + 2}), deletion(dp.NextHop{ID: id + 1}))
			// The kernel backend waits for the packets in flight at each of these deletions.
			for range map[string]int{"kernel": 1, "xdp": 20}[be.name] {
				cycle = append(cycle, dp.Change{Object: specific}, deletion(plain), dp.Change{Object: plain}, deletion(specific))
			}
		}
		b.underTraffic(to, func() {
			for range 20 {
				b.tell(cycle...)
			}
			// These make the FIB grow, and leave targets to be swept up.
			var many []dp.Change
			for i := range 3000 {
				target := &dp.Target{MTU: uint32(1500 + i), Paths: []dp.Path{path(dp.IPv6, 2, 2)}}
				r := dp.Route{Table: dp.TableMain, Prefix: whole(netip.AddrFrom4([4]byte{198, 18, byte(i >> 4), byte(i << 4)})), Target: target}
				if many = append(many, dp.Change{Object: r}); i%3 > 0 {
					many = append(many, deletion(r))
				}
			}
			b.tell(many...)
		})
		b.expectDump()
	})
}

func TestNoMissWhileRulesChange(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		var to []netip.Addr
		for _, family := range families {
			network, a := elsewhere(family)
			to = append(to, a)
			for table, port := range map[uint32]int{dp.TableMain: 2, 100: 3, 200: 1} {
				b.tell(puts(dp.Route{Table: table, Prefix: prefix(network), Target: via(path(family, port, 2))})...)
			}
		}
		b.underTraffic(to, func() {
			for i := range 6 {
				for _, family := range families {
					// Half of this policy would send packets out of port 1.
					b.tell(dp.Change{Delete: i%3 == 2, Object: dp.Rules{Family: family, List: []dp.Rule{
						{Table: dp.TableLocal},
						{Priority: 10, InPort: index(1), Table: []uint32{100, dp.TableMain}[i%2]},
						{Priority: 20, Table: 200},
					}}})
				}
			}
		})
	})
}

func TestAdoptionLosesNothing(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		hop := dp.NextHop{ID: 1, Family: dp.IPv6, Path: weighted(path(dp.IPv6, 3, 2), 0)}
		network, to := elsewhere(dp.IPv4)
		b.tell(puts(hop, dp.Route{Table: 7, Prefix: prefix(network), Target: &dp.Target{NextHop: 1}},
			dp.Rules{Family: dp.IPv4, List: []dp.Rule{{Table: dp.TableLocal}, {InPort: index(1), Table: 7}, {Table: dp.TableMain}}})...)
		b.underTraffic([]netip.Addr{to, far(dp.IPv4, 2), far(dp.IPv6, 3), host(dp.IPv6, 2, 3)}, func() {
			for range 3 {
				check(t, b.plane.Close())
				b.open()
				b.expectDump()
			}
		})

		hop.Path = weighted(path(dp.IPv6, 2, 3), 0)
		b.tell(puts(hop)...)
		if got := b.gateways([]packet{{to: to}})[0]; got != hostMAC(2, 3) {
			t.Errorf("an adopted route went to %s, and did not follow its next hop", got)
		}

		check(t, b.plane.Close())
		if out := b.deliver(packet{to: to})[0]; out.port != 2 {
			t.Errorf("with the plane closed, got %v", out)
		}
	})
}
