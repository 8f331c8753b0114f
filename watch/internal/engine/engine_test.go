package engine

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// A network is an engine with the paper's settings, and what it has reported.
type network struct {
	*Engine
	t        *testing.T
	routers  map[string]*Router
	clusters []Cluster
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t, routers: map[string]*Router{}}
	n.Engine = New(Config{QuietPeriod: 70 * time.Second, FlapAfter: 600 * time.Second, ClusterWindow: time.Minute, Threshold: 0.01},
		func(c Cluster) { n.clusters = append(n.clusters, c) })
	n.Advance(time.Unix(1e9, 0))
	for _, name := range []string{"r1", "r2", "r3"} {
		n.routers[name] = &Router{Name: name}
		n.Claim(n.routers[name], name)
	}
	return n
}

func nth(i int) Key {
	return Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)}
}

// via is a BGP route through a router of ours, or else to an exit; "-" is none.
func via(neighbours ...string) Route {
	if neighbours[0] == "-" {
		return Route{}
	}
	p := &Path{Protocol: BGP}
	for _, name := range neighbours {
		p.Hops = append(p.Hops, Hop{Name: name, Peer: name, Place: name, Port: "to " + name})
	}
	return Route{Path: p}
}

func (r Route) from(protocol Protocol) Route { r.Path.Protocol = protocol; return r }
func (r Route) long(ases uint32) Route       { r.Path.Rank.PathLength = ases; return r }

func (n *network) load(router string, from, to int, route Route) {
	for i := from; i < to; i++ {
		n.Load(n.routers[router], nth(i), route)
	}
}

func (n *network) change(router string, from, to int, route Route) {
	for i := from; i < to; i++ {
		n.Change(n.routers[router], nth(i), route)
	}
}

func (n *network) wait(seconds float64) {
	n.Advance(n.Now().Add(time.Duration(seconds * float64(time.Second))))
}

type gist struct {
	category Category
	cause    Cause
	prefixes int
}

// expect checks what has been reported since it was last called.
func (n *network) expect(want ...gist) []Cluster {
	n.t.Helper()
	clusters := n.clusters
	n.clusters = nil
	if !slices.EqualFunc(clusters, want, func(c Cluster, g gist) bool { return gist{c.Category, c.Cause, c.Prefixes} == g }) {
		n.t.Fatalf("got %+v, want %+v", clusters, want)
	}
	return clusters
}

func TestCategories(t *testing.T) {
	type vector [3]string
	for name, c := range map[string]struct {
		steps     []vector
		category  Category
		direction Direction
	}{
		"back to the same":      {[]vector{{"a", "r1", "r1"}, {"-", "-", "-"}, {"a", "r1", "r1"}}, Transient, Equal},
		"there and gone":        {[]vector{{"-", "-", "-"}, {"a", "r1", "-"}, {"-", "-", "-"}}, Transient, Equal},
		"hot potato":            {[]vector{{"a", "b", "r1"}, {"a", "b", "r2"}}, Internal, Equal},
		"loss of an egress":     {[]vector{{"a", "b", "r1"}, {"r2", "b", "r2"}}, SingleExternal, Worse},
		"gain of an egress":     {[]vector{{"r2", "b", "r2"}, {"a", "b", "r1"}}, SingleExternal, Better},
		"external path change":  {[]vector{{"a", "r1", "r1"}, {"b", "r1", "r1"}}, SingleExternal, Equal},
		"the exit moves":        {[]vector{{"a", "r1", "r1"}, {"r2", "b", "r2"}}, MultipleExternal, Mixed},
		"two exits close":       {[]vector{{"a", "b", "c"}, {"r3", "r3", "c"}}, MultipleExternal, Worse},
		"withdrawn, by detours": {[]vector{{"a", "b", "r1"}, {"r2", "b", "r2"}, {"-", "-", "-"}}, Loss, Worse},
		"announced":             {[]vector{{"-", "-", "-"}, {"a", "b", "r1"}}, Gain, Better},
		"one router cut off":    {[]vector{{"a", "r1", "r1"}, {"a", "r1", "-"}}, Loss, Worse},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			for i, step := range c.steps {
				set := n.change
				if i == 0 {
					set = n.load
				}
				for r, neighbour := range step {
					set(fmt.Sprint("r", r+1), 0, 1, via(neighbour))
				}
				n.wait(30)
			}
			n.wait(39)
			n.expect()
			n.wait(1)
			if got := n.expect(gist{c.category, Unknown, 1})[0]; got.Direction != c.direction {
				t.Errorf("direction %d, want %d", got.Direction, c.direction)
			}
		})
	}
}

func TestALongerPathIsDistant(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 10, via("a").long(2))
	n.change("r1", 0, 10, via("a").long(2))
	n.wait(1000)
	n.expect()
	n.change("r1", 0, 10, via("a").long(3))
	n.wait(70)
	if got := n.expect(gist{Distant, Unknown, 10})[0]; got.Direction != Worse {
		t.Errorf("direction %d", got.Direction)
	}
}

func TestOnlyWhatMattersIsReported(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 1000, via("a"))
	n.change("r1", 0, 9, via("-"))
	n.wait(1000)
	n.expect()
	for i := range 10 {
		n.change("r1", 100+i, 101+i, via("-"))
		n.wait(6)
	}
	n.wait(70)
	n.expect(gist{Loss, Unknown, 10})
}

func TestEventsFurtherApartThanTheWindowAreNotClustered(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 10, via("a"))
	n.change("r1", 0, 2, via("-"))
	n.wait(61)
	n.change("r1", 2, 5, via("-"))
	n.wait(70)
	n.expect(gist{Loss, Unknown, 2}, gist{Loss, Unknown, 3})
}

func TestTrafficCountsForTheLongestPrefix(t *testing.T) {
	n := newNetwork(t)
	n.Traffic = &Traffic{[]Destination{
		{netip.MustParsePrefix("10.0.1.7/32"), 0.5}, {nth(2).Prefix, 0.005},
		{netip.MustParsePrefix("10.9.0.0/16"), 0.295}, {netip.MustParsePrefix("11.0.0.0/8"), 0.2},
	}}
	cover := Key{Prefix: netip.MustParsePrefix("10.0.0.0/8")}
	n.Load(n.routers["r1"], cover, via("a"))
	n.load("r1", 0, 1000, via("a"))
	if got := n.Unrouted(); got != 0.2 {
		t.Errorf("unrouted: %v", got)
	}
	n.change("r1", 2, 500, via("-"))
	n.wait(1000)
	n.expect()
	n.Change(n.routers["r1"], cover, via("b"))
	n.change("r1", 0, 2, via("-"))
	n.wait(70)
	// The prefix that is gone has left its traffic to the one that covers it.
	if got := n.expect(gist{SingleExternal, Unknown, 1}, gist{Loss, Unknown, 2}); got[0].Share != 0.3 || got[1].Share != 0.5 || got[1].Sample[0] != nth(1) {
		t.Errorf("got %+v", got)
	}
}

func TestPersistentFlappingIsReportedOnce(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 1000, via("a"))
	for i := range 101 {
		if i == 20 {
			n.expect()
		}
		n.change("r1", 0, 1, via([]string{"-", "a"}[i%2]))
		n.wait(30)
	}
	n.expect(gist{Flapping, PersistentFlapping, 1})
	n.Threshold = -1
	n.wait(1000)
	n.expect(gist{Loss, Unknown, 1})
}

func TestFrequentFlapping(t *testing.T) {
	for gap, want := range map[float64][]gist{899: {{Flapping, FrequentFlapping, 1}}, 901: nil} {
		n := newNetwork(t)
		n.load("r1", 0, 1000, via("a"))
		for i := range 30 {
			if i == 10 {
				n.expect()
			}
			n.change("r1", 0, 1, via([]string{"-", "a"}[i%2]))
			n.wait(gap)
		}
		n.expect(want...)
	}
}

// r1 has 5,000 prefixes from a, of which r2 has another way to 1,000.
func twoExits(t *testing.T) (n *network, set func(from, to int, up bool)) {
	n = newNetwork(t)
	n.load("r1", 0, 5000, via("a"))
	n.load("r2", 0, 1000, via("b"))
	n.load("r2", 1000, 5000, via("r1"))
	n.load("r3", 0, 5000, via("r1"))
	return n, func(from, to int, up bool) {
		for i := from; i < to; i++ {
			routes := [3]string{"-", "-", "-"}
			switch {
			case up && i < 1000:
				routes = [3]string{"a", "b", "r1"}
			case up:
				routes = [3]string{"a", "r1", "r1"}
			case i < 1000:
				routes = [3]string{"r2", "b", "r2"}
			}
			for r, neighbour := range routes {
				n.change(fmt.Sprint("r", r+1), i, i+1, via(neighbour))
			}
		}
	}
}

func TestASlowResetIsOneReport(t *testing.T) {
	n, set := twoExits(t)
	// Something else has opened a window that is about to end.
	n.change("r2", 6000, 6001, via("b"))
	n.wait(59)
	for _, up := range []bool{false, true} {
		for i := 0; i < 5000; i += 25 {
			set(i, i+25, up)
			n.wait(1)
		}
		n.wait(40)
	}
	n.wait(1000)
	if got := n.expect(gist{Transient, SessionReset, 5000})[0]; !slices.Equal(got.Sessions, []Session{{"r1", "a"}}) {
		t.Errorf("sessions: %v", got.Sessions)
	}
}

func TestASessionGoesDownAndLaterUp(t *testing.T) {
	n, set := twoExits(t)
	set(0, 5000, false)
	n.wait(70)
	if got := n.expect(gist{Loss, SessionDown, 5000})[0]; got.Unreachable != 4000 || len(got.Sessions) != 1 {
		t.Errorf("got %+v", got)
	}
	set(0, 5000, true)
	n.wait(70)
	if got := n.expect(gist{Gain, SessionUp, 5000})[0]; !slices.Equal(got.Sessions, []Session{{"r1", "a"}}) {
		t.Errorf("sessions: %v", got.Sessions)
	}
}

func TestASessionNeedsNineTenths(t *testing.T) {
	for lost, want := range map[int][]gist{8: nil, 9: {{Loss, SessionDown, 9}}} {
		n := newNetwork(t)
		n.load("r1", 0, 10, via("small"))
		n.load("r1", 10, 5000, via("a"))
		n.change("r1", 0, lost, via("-"))
		n.wait(70)
		n.expect(want...)
	}
}

func TestABetterRouteIsNoFailure(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 10, via("a").long(3))
	n.load("r1", 10, 20, via("b").long(2))
	n.change("r1", 0, 10, via("b").long(2))
	n.wait(70)
	n.expect(gist{SingleExternal, Unknown, 10})
}

func TestOneOfTwoEqualPathsFails(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 10, via("a", "b"))
	n.change("r1", 0, 10, via("b"))
	n.wait(70)
	if got := n.expect(gist{SingleExternal, SessionDown, 10})[0]; !slices.Equal(got.Sessions, []Session{{"r1", "a"}}) {
		t.Errorf("sessions: %v", got.Sessions)
	}
}

func TestASessionBetweenTwoOfOursIsOneReport(t *testing.T) {
	n := newNetwork(t)
	set := func(set func(string, int, int, Route), r1, r2 string) {
		set("r1", 10, 11, via(r2))
		set("r2", 0, 10, via(r1))
		set("r3", 0, 10, via(r2))
	}
	n.load("r1", 0, 10, via("lan").from(Static))
	n.load("r2", 10, 11, via("lan").from(Static))
	set(n.load, "r1", "r2")
	set(n.change, "-", "-")
	n.wait(5)
	set(n.change, "r1", "r2")
	n.wait(70)
	if got := n.expect(gist{Transient, SessionReset, 11})[0]; !slices.Equal(got.Sessions, []Session{{"r2", "r1"}}) {
		t.Errorf("sessions: %v", got.Sessions)
	}
}

func TestAFailedLinkTakesItsSubnetAlong(t *testing.T) {
	n := newNetwork(t)
	n.load("r1", 0, 10, via("a"))
	n.load("r3", 0, 10, via("r1"))
	n.load("r3", 10, 12, via("r1").from(IGP))
	n.load("r3", 12, 13, via("r2").from(IGP))
	n.load("r3", 13, 14, Route{Path: &Path{Protocol: Connected, Hops: []Hop{{Name: "eth1", Port: "to r1"}}}})
	n.change("r3", 0, 12, via("-"))
	n.change("r3", 13, 14, via("-"))
	n.change("r3", 0, 10, via("r2"))
	n.change("r3", 10, 12, via("r2").from(IGP))
	n.wait(70)
	if got := n.expect(gist{Internal, LinkDown, 13})[0]; got.Shifts[0] != (Shift{"r3", "r1 on to r1", "r2 on to r2", 12}) {
		t.Errorf("shifts: %v", got.Shifts)
	}
}

func TestALargeClusterDoesNotWaitForAFlappingPrefix(t *testing.T) {
	n, set := twoExits(t)
	set(0, 5000, false)
	for i := range 3 {
		n.change("r2", 6000, 6001, via([]string{"b", "-"}[i%2]))
		n.wait(30)
	}
	n.expect(gist{Loss, SessionDown, 5000})
}

func TestASnapshotShowsOnlyItsDifferences(t *testing.T) {
	n := newNetwork(t)
	r1 := n.routers["r1"]
	n.load("r1", 0, 10, via("a"))
	n.load("r2", 0, 20, via("b"))
	n.Mark(r1)
	n.change("r1", 0, 9, via("a"))
	n.Sweep(r1, func(Key) bool { return true })
	n.change("r2", 15, 16, via("c"))
	n.Forget(n.routers["r2"])
	n.Finish()
	if got := n.expect(gist{Loss, Unknown, 1})[0]; !got.Pending || got.Sample[0] != nth(9) {
		t.Errorf("got %+v", got)
	}
}

// With no threshold, each change is in exactly one report, and once all is
// withdrawn and forgotten the engine holds nothing.
func TestRandomChangesAreAllAccountedFor(t *testing.T) {
	for seed := range uint64(200) {
		random, n := rand.New(rand.NewPCG(seed, 0)), newNetwork(t)
		n.Threshold, n.FlapAfter = -1, 1e4*time.Hour
		type place struct {
			router string
			prefix int
		}
		table, changes := map[place]string{}, 0
		set := func(at place, neighbour string) {
			if old, ok := table[at]; old != neighbour && (ok || neighbour != "-") {
				changes++
			}
			table[at] = neighbour
			n.change(at.router, at.prefix, at.prefix+1, via(neighbour))
		}
		for range 300 {
			set(place{fmt.Sprint("r", 1+random.IntN(3)), random.IntN(40)}, []string{"-", "a", "b", "r1", "r2"}[random.IntN(5)])
			n.wait(float64(random.IntN(4) * random.IntN(4) * random.IntN(12)))
		}
		for at := range table {
			set(at, "-")
		}
		n.wait(1e8)
		for _, c := range n.clusters {
			if c.Category != Flapping {
				changes -= c.Changes
			}
		}
		if left := len(n.table) + n.routed + len(n.sessions) + len(n.bursts); changes != 0 || left != 0 {
			t.Fatalf("seed %d: %d changes are unreported, and %d things are left", seed, changes, left)
		}
	}
}
