package hypervisor

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var seeds = flag.Int("seeds", 4, "how many random sequences of changes to try")

// A dice makes commands for ip from few prefixes, ids and metrics, so that they
// collide. The kernel refuses many of them.
type dice struct{ *rand.Rand }

func (d dice) pick(from ...string) string { return from[d.IntN(len(from))] }

func (d dice) way(v6 bool) string {
	port, host := 1+d.IntN(3), 2+d.IntN(2)
	switch n := d.IntN(8); {
	case n == 0:
		return fmt.Sprintf("via fe80::%d dev eth%d", host, port)
	case v6:
		return fmt.Sprintf("via 2001:db8:%d::%d dev eth%[1]d", port, host)
	case n == 1:
		return fmt.Sprintf("via 192.0.2.%d dev eth%d onlink", host, port)
	}
	return fmt.Sprintf("via 10.0.%d.%d dev eth%[1]d", port, host)
}

func (d dice) route() string {
	v6 := d.IntN(2) == 0
	prefix := d.pick("0.0.0.0/0", "20.0.0.0/8", "20.1.0.0/16", "20.1.1.1/32")
	if v6 {
		prefix = d.pick("::/0", "3fff::/20", "3fff:1::/48", "3fff:1::1/128")
	}
	key := prefix + d.pick(" metric 20", " metric 20", " metric 30") + d.pick("", "", "", " table 100", " table 4000000000")
	if d.IntN(5) == 0 {
		return "route del " + key + d.pick("", " "+d.way(v6))
	}
	verb := d.pick("add", "replace", "replace", "append", "prepend")
	way := func() string {
		if v6 {
			return d.way(true)
		}
		return strings.Replace(d.way(false), "via fe80", "via inet6 fe80", 1)
	}
	options := d.pick("", "", " proto bgp", " mtu 1400", " src 10.0.1.1")
	shape := d.IntN(8)
	if v6 {
		// The kernel's dump of an IPv6 multipath route shows only its first path's
		// attributes, and hides any other route that lies between its paths.
		options = " proto bgp"
		if shape <= 3 && verb != "add" {
			verb, key = "replace", strings.Replace(key, "metric ", "metric 1", 1)
		}
	}
	switch shape {
	case 0:
		return fmt.Sprintf("route %s %s %s", verb, d.pick("blackhole", "unreachable", "prohibit", "throw"), key)
	case 1:
		return fmt.Sprintf("route %s %s dev eth%d", verb, key, 1+d.IntN(3))
	case 2, 3:
		return fmt.Sprintf("route %s %s%s nhid %d", verb, key, options, 1+d.IntN(8))
	case 4, 5:
		return fmt.Sprintf("route %s %s%s nexthop %s weight %d nexthop %s", verb, key, options, way(), 1+d.IntN(3), way())
	}
	return fmt.Sprintf("route %s %s%s %s", verb, key, options, way())
}

func (d dice) commands() []string {
	port := 1 + d.IntN(3)
	one := func(format string, args ...any) []string { return []string{fmt.Sprintf(format, args...)} }
	switch n := d.IntN(100); {
	case n < 60:
		return one("%s", d.route())
	case n < 70:
		return one("nexthop replace id %d %s%s", 1+d.IntN(6), d.way(d.IntN(2) == 0), d.pick("", " proto zebra"))
	case n < 76:
		return one("nexthop replace id %d group %d,%d/%d", 6+d.IntN(3), 1+d.IntN(3), 1+d.IntN(4), 4+d.IntN(3))
	case n < 77:
		return one("nexthop replace id %d blackhole", 1+d.IntN(6))
	case n < 80:
		return one("nexthop del id %d", 1+d.IntN(8))
	case n < 85:
		return one("neighbour replace %s dev eth%d lladdr 02:00:00:00:02:0%d nud %s",
			d.pick("10.0.1.2", "fe80::2", "2001:db8:2::3"), port, d.IntN(3), d.pick("permanent", "reachable", "stale"))
	case n < 87:
		return one("neighbour del %s dev eth%d", d.pick("10.0.1.2", "fe80::2"), port)
	case n < 91:
		return one("rule %s pref %d %s", d.pick("add", "add", "del"), 10+d.IntN(2),
			d.pick("iif eth1 table 100", "from 10.1.0.0/16 table 100", "table 100", "fwmark 1 prohibit", "to 20.0.0.0/8 blackhole"))
	case n < 95:
		return one("address %s %s dev eth%d", d.pick("add", "del"),
			d.pick(fmt.Sprintf("10.0.%d.1/24", port), fmt.Sprintf("10.0.%d.9/24", port), "10.9.0.1/24", "2001:db8:9::1/64"), port)
	case n < 96:
		return one("link set eth%d mtu %d", port, 1500+100*d.IntN(2))
	case n < 97:
		return one("route del 10.0.%d.0/24", port)
	case n < 98:
		return one("link set eth%d down", port)
	}
	return portUp(port)
}

// The state takes the way that it does in a migration:
//
//	source ─ mirror ─┬─ data plane
//	                 └─ gRPC ─ replica ─ mirror ─ data plane
func TestRandomChangesLeaveEverySinkEqual(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			d := dice{rand.New(rand.NewPCG(seed, 0))}
			source := newRouter(t)
			buffer := 1 << 20
			if seed%2 == 1 {
				buffer = 8 << 10 // Overruns all the time.
			}
			m, err := newMirror(source.ns, buffer, time.Hour)
			check(t, err)
			defer m.Close()
			target, replica := source.twin()
			far, _ := overGRPC(t, replica)
			near, clone := newFakePlane(), newFakePlane()
			feeds := []*Feed{
				attach(t, m, NewPlaneSink(near), FromSnapshot),
				attach(t, m, far, FromSnapshot),
				attach(t, target.mirror(), NewPlaneSink(clone), FromSnapshot),
			}
			var lines []string
			defer func() {
				if t.Failed() {
					t.Log("after:\n" + strings.Join(lines, "\n"))
				}
			}()
			for step := range 12 {
				lines = nil
				for range 1 + d.IntN(120) {
					lines = append(lines, d.commands()...)
				}
				if step%3 == 2 {
					lines = slices.Concat(lines, portUp(1), portUp(2), portUp(3))
				}
				_, _ = source.try(strings.Join(lines, "\n"), "ip", "-force", "-batch", "-")
				if d.IntN(4) == 0 {
					source.blip(1 + d.IntN(3))
				}
				// The kernel finishes with IPv6 addresses in its own time.
				eventually(t, func() string {
					barrier(t, feeds...)
					obstacles, err := m.Preflight(t.Context(), portNames)
					check(t, err)
					want := source.shown()
					if dead := strings.Contains(strings.Join(want, ""), " dead"); dead != (len(obstacles) > 0) {
						return fmt.Sprintf("dead paths: %t, but preflight says %q", dead, obstacles)
					} else if !dead {
						if d := diff("replica", want, target.shown()); d != "" {
							return d
						}
					}
					return source.differs(near) + source.differs(clone)
				})
				check(t, feeds[0].Verify(t.Context(), near))
			}
			if len(near.routes) < 30 {
				t.Fatalf("only %d routes; the kernel takes too few of the commands", len(near.routes))
			}
		})
	}
}

// setCarrier returns when the kernel has acted on the change.
func (r router) setCarrier(port int, state string) {
	r.t.Helper()
	r.outside.ip(fmt.Sprintf("link set peer%d %s", port, state))
	eventually(r.t, func() string {
		shown := r.ip(fmt.Sprintf("link show eth%d", port))
		if strings.Contains(shown, "state UP") != (state == "up" && strings.Contains(shown, ",UP")) {
			return shown
		}
		return ""
	})
}

func (r router) blip(port int) {
	r.t.Helper()
	r.setCarrier(port, "down")
	r.setCarrier(port, "up")
}
