package conformance

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	dp "github.com/vroom-net/vroom/dataplane"
)

// churn makes random changes that Linux accepts. Its prefixes are cut from a few
// addresses that share leading bits, so that they nest and lie side by side.
type churn struct {
	*rand.Rand
	addresses []netip.Addr
	routes    []dp.Route
}

var tables = []uint32{dp.TableMain, dp.TableMain, 100, 70000}

const (
	// Next hops 1 to 4 have IPv6 gateways, and 5 to 8 IPv4 ones.
	singleHops = 8
	// Set k of equal gateways is host 100+k of each port. With IPv6 addresses
	// they are next hops 100+10k+port, and groups 20 and 21 draw on them.
	sets = 3
)

func pick[T any](c *churn, from ...T) T { return from[c.IntN(len(from))] }

func newChurn(seed uint64) (*churn, []dp.Object) {
	c := &churn{Rand: rand.New(rand.NewPCG(seed, 0))}
	for _, base := range []string{"192.0.0.0", "2001:db8::"} {
		a := addr(base)
		for range 8 {
			a = c.vary(a, 8+c.IntN(a.BitLen()-8))
			c.addresses = append(c.addresses, a)
		}
	}
	var setup []dp.Object
	for k := range sets {
		for port := 1; port <= ports; port++ {
			for _, family := range families {
				setup = append(setup, dp.Neighbour{Port: index(port), IP: host(family, port, 100+k), MAC: dp.MAC{anyOfMAC[0], anyOfMAC[1], 0, 0, 0, byte(k)}})
			}
			setup = append(setup, dp.NextHop{ID: uint32(100 + 10*k + port), Family: dp.IPv6, Path: dp.Path{Port: index(port), Gateway: host(dp.IPv6, port, 100+k)}})
		}
	}
	for id := range uint32(singleHops) {
		setup = append(setup, c.nextHop(id+1))
	}
	return c, append(setup, c.group(20), c.group(21))
}

// vary changes bit n of an address, and the later ones at random.
func (c *churn) vary(a netip.Addr, n int) netip.Addr {
	b := a.AsSlice()
	for i := n; i < a.BitLen(); i++ {
		if i == n || c.IntN(2) == 0 {
			b[i/8] ^= 0x80 >> (i % 8)
		}
	}
	a, _ = netip.AddrFromSlice(b)
	return a
}

func (c *churn) prefix(a netip.Addr) netip.Prefix {
	// Lengths 1 to 7 could cover the bed's own networks in one table and not in
	// another, and tell no more than the rest.
	bits := 7 + c.IntN(a.BitLen()-6)
	if bits == 7 {
		bits = 0
	}
	return netip.PrefixFrom(a, bits).Masked()
}

func (c *churn) port() int { return 1 + c.IntN(ports) }

func (c *churn) nextHop(id uint32) dp.NextHop {
	family := families[1-(id-1)/4]
	p := path(family, c.port(), pick(c, 2, 3))
	p.Weight = 0
	return dp.NextHop{ID: id, Family: family, Path: p}
}

func (c *churn) group(id uint32) dp.NextHop {
	g, k := dp.NextHop{ID: id}, c.IntN(sets)
	for _, port := range c.Perm(ports)[:1+c.IntN(ports)] {
		g.Members = append(g.Members, dp.Member{ID: uint32(101 + 10*k + port), Weight: uint16(1 + c.IntN(4))})
	}
	return g
}

func (c *churn) target(family dp.Family) *dp.Target {
	gateways := dp.IPv6
	if family == dp.IPv4 {
		gateways = pick(c, families...)
	}
	switch c.IntN(10) {
	case 0, 1:
		return &dp.Target{Action: pick(c, dp.Blackhole, dp.Unreachable, dp.Prohibit, dp.Throw)}
	case 2:
		k := 100 + c.IntN(sets)
		return via(path(gateways, 2, k), path(gateways, 3, k))
	case 3:
		return &dp.Target{NextHop: pick[uint32](c, 20, 21)}
	case 4, 5, 6:
		return &dp.Target{NextHop: uint32(1 + c.IntN(4) + 4*bit(gateways == dp.IPv4))}
	default:
		return &dp.Target{Paths: []dp.Path{path(gateways, c.port(), pick(c, 2, 3))}, MTU: pick[uint32](c, 0, 0, 1300)}
	}
}

func (c *churn) rules(family dp.Family) dp.Rules {
	list := []dp.Rule{{Table: dp.TableLocal}}
	// The router's own errors must find their way back.
	for port := 1; port <= ports; port++ {
		list = append(list, dp.Rule{Priority: 1, To: remote(family, port), Table: dp.TableMain})
	}
	list = append(list, dp.Rule{Priority: 2, To: netip.PrefixFrom(host(family, 0, 0), 16), Table: dp.TableMain})
	for i := range c.IntN(5) {
		rule := dp.Rule{Priority: uint32(10 + i), Table: pick(c, tables...)}
		switch c.IntN(3) {
		case 0:
			rule.InPort = index(c.port())
		case 1:
			rule.From = remote(family, c.port())
		default:
			rule.To = netip.PrefixFrom(c.addresses[8*bit(family == dp.IPv6)+c.IntN(8)], 12+c.IntN(20)).Masked()
			if c.IntN(2) == 0 {
				rule.Action, rule.Table = pick(c, dp.Blackhole, dp.Unreachable, dp.Prohibit), 0
			}
		}
		list = append(list, rule)
	}
	return dp.Rules{Family: family, List: append(list, dp.Rule{Priority: 32766, Table: dp.TableMain})}
}

// changes has Linux delete a route before it is replaced, because Linux replaces
// some kinds of IPv6 route only with their like.
func (c *churn) changes(n int) (forLinux, forPlane []dp.Change) {
	both := func(change dp.Change) { forLinux, forPlane = append(forLinux, change), append(forPlane, change) }
	for range n {
		switch kind := c.IntN(20); {
		case kind == 0:
			both(dp.Change{Object: c.nextHop(uint32(1 + c.IntN(singleHops)))})
		case kind == 1:
			both(dp.Change{Object: c.group(pick[uint32](c, 20, 21))})
		case kind == 2:
			port := c.port()
			both(dp.Change{Object: dp.Neighbour{Port: index(port), IP: host(pick(c, families...), port, 3), MAC: hostMAC(port, 3+c.IntN(200))}})
		case kind < 9 && len(c.routes) > 0:
			i := c.IntN(len(c.routes))
			both(deletion(dp.Route{Prefix: c.routes[i].Prefix, Table: c.routes[i].Table}))
			c.routes = slices.Delete(c.routes, i, i+1)
		default:
			r := dp.Route{Prefix: c.prefix(pick(c, c.addresses...)), Table: pick(c, tables...)}
			if kind < 12 && len(c.routes) > 0 {
				r = pick(c, c.routes...)
			}
			if i := slices.IndexFunc(c.routes, func(old dp.Route) bool { return key(old) == key(r) }); i >= 0 {
				forLinux = append(forLinux, deletion(r))
				c.routes = slices.Delete(c.routes, i, i+1)
			}
			r.Target = c.target(familyOf(r.Prefix.Addr()))
			both(dp.Change{Object: r})
			c.routes = append(c.routes, r)
		}
	}
	return forLinux, forPlane
}

func (c *churn) packets(n int) (packets []packet) {
	for range n {
		to := pick(c, c.addresses...)
		packets = append(packets, packet{
			port: c.port(), to: c.vary(to, 8+c.IntN(to.BitLen()-7)), fromPort: uint16(c.Uint32()),
			ttl: pick[uint8](c, 1, 2, 64, 64, 255), size: pick(c, 0, 0, 0, 1400), fragment: dontFragment,
		})
	}
	return packets
}

func TestRandomChangesAgainstLinux(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { randomChanges(newBed(t, be), seed) })
		}
	})
}

func randomChanges(b *bed, seed uint64) {
	c, setup := newChurn(seed)
	b.put(setup...)
	var sum outcome
	for round := range 24 {
		forLinux, forPlane := c.changes(20)
		b.control.apply(forLinux)
		b.reference.apply(forLinux)
		b.tell(forPlane...)
		switch round % 8 {
		case 3:
			b.put(c.rules(dp.IPv4), c.rules(dp.IPv6))
		case 4:
			b.tell(puts(inVRF(c.port(), pick(c, tables...)), inVRF(c.port(), pick(c, tables...)))...)
		case 5:
			b.tell(forPlane...)
		case 7:
			check(b.t, b.plane.Close())
			b.open()
		}
		b.expectDump()

		o := b.compare(c.packets(2 * window)...)
		throws6 := slices.ContainsFunc(c.routes, func(r dp.Route) bool { return r.Target.Action == dp.Throw && r.Prefix.Addr().Is6() })
		if o.Fast != o.Delivered && (!throws6 || len(b.plane.Notes()) == 0) {
			b.t.Fatalf("round %d: Linux forwarded %d packets, and the data plane %d by itself", round, o.Delivered, o.Fast)
		}
		sum = outcome{sum.Delivered + o.Delivered, sum.Refused + o.Refused, sum.Fast + o.Fast}
	}
	if sum.Fast < 500 || sum.Refused < 500 {
		b.t.Errorf("the packets met too few routes to show anything: %+v", sum)
	}
}
