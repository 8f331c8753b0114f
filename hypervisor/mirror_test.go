package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// fed returns a data plane that is up to date.
func fed(t testing.TB, m *Mirror) (*fakePlane, *Feed) {
	t.Helper()
	plane := newFakePlane()
	f := attach(t, m, NewPlaneSink(plane), FromSnapshot)
	barrier(t, f)
	return plane, f
}

func mustHold(t *testing.T, p Plane, lines ...string) {
	t.Helper()
	held := dumped(t, p)
	for _, line := range lines {
		if !slices.Contains(held, line) {
			t.Errorf("the data plane lacks %q; it holds:\n%s", line, strings.Join(held, "\n"))
		}
	}
}

// churn repeats step until the result is called.
func churn(t *testing.T, step func(i int) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			if err := step(i); err != nil {
				t.Error(err)
				return
			}
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestWhatADataPlaneIsTold(t *testing.T) {
	r := newRouter(t)
	plane, f := fed(t, r.mirror())
	r.sysctl("ipv4/conf/eth2/forwarding=0")
	r.ip("link set eth3 down mtu 9000",
		"route add 20.0.0.0/8 nexthop via inet6 fe80::2 dev eth1 weight 3 nexthop via inet6 fe80::3 dev eth2",
		"route add 21.0.0.0/8 via 10.0.2.2 metric 30", "route add 21.0.0.0/8 via 10.0.1.2 metric 20 mtu 1400",
		"route add 22.0.0.0/8 via 10.0.1.2", "route add 22.0.0.0/8 tos 0x10 via 10.0.2.2",
		"route add 23.0.0.0/8 dev lo", "route add 3fff::/20 from 2001:db8::/32 via fe80::2 dev eth1",
		"rule add pref 5 iif eth2 from 10.0.0.0/8 table 1000", "rule add pref 6 oif eth1 table 7", "rule add pref 7 iif lo table 7",
		"rule add pref 8 to 20.0.0.0/8 ipproto tcp table 7", "rule add pref 9 not from 10.0.0.0/8 table 7", "rule add pref 10 prohibit")
	barrier(t, f)
	mustHold(t, plane,
		"port 11 mac 02:00:00:00:00:01 mtu 1500 up true forward4 true forward6 true",
		"port 12 mac 02:00:00:00:00:02 mtu 1500 up true forward4 false forward6 true",
		"port 13 mac 02:00:00:00:00:03 mtu 9000 up false forward4 true forward6 true",
		"route 20.0.0.0/8 table 254 unicast via fe80::2 port 11 weight 3 via fe80::3 port 12",
		"route 21.0.0.0/8 table 254 unicast via 10.0.1.2 port 11 mtu 1400",
		"route 22.0.0.0/8 table 254 slowpath", "route 23.0.0.0/8 table 254 slowpath", "route 3fff::/20 table 254 slowpath",
		"route 10.0.1.1/32 table 255 local",
		"IPv4 rules [0: lookup 255 5: from 10.0.0.0/8 port 12 lookup 1000 8: to 20.0.0.0/8 slowpath 9: slowpath 10: prohibit 32766: lookup 254 32767: lookup 253]")

	r.sysctl("ipv6/conf/all/forwarding=0")
	r.ip("route del 21.0.0.0/8 metric 20")
	barrier(t, f)
	mustHold(t, plane, "route 21.0.0.0/8 table 254 unicast via 10.0.2.2 port 12",
		"port 11 mac 02:00:00:00:00:01 mtu 1500 up true forward4 true forward6 false")
}

func TestUnannouncedDeletionsReachTheDataPlane(t *testing.T) {
	for name, fault := range map[string]func(router){
		"carrier blip":     func(r router) { r.blip(1) },
		"link down":        func(r router) { r.ip("link set eth1 down") },
		"link deleted":     func(r router) { r.ip("link del eth1") },
		"address deleted":  func(r router) { r.ip("address del 10.0.1.1/24 dev eth1") },
		"next hop deleted": func(r router) { r.ip("nexthop del id 1") },
		"carrier ignored": func(r router) {
			r.sysctl("ipv4/conf/eth1/ignore_routes_with_linkdown=1")
			r.setCarrier(1, "down")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRouter(t)
			r.ip("nexthop add id 1 via 10.0.1.2 dev eth1", "nexthop add id 2 via 10.0.2.2 dev eth2",
				"nexthop add id 3 group 1/2", "nexthop add id 4 group 1",
				"route add 20.0.0.0/8 nhid 1", "route add 20.0.0.0/8 nhid 2 metric 5", "route add 21.0.0.0/8 nhid 3", "route add 22.0.0.0/8 nhid 4",
				"route add 23.0.0.0/8 via 10.0.1.2", "route add 24.0.0.0/8 nexthop via 10.0.1.2 nexthop via 10.0.2.2",
				"route add 3fff::/20 nexthop via fe80::2 dev eth1 nexthop via fe80::2 dev eth2")
			plane, f := fed(t, r.mirror())
			before := len(plane.routes)
			fault(r)
			barrier(t, f)
			r.mustEqual(plane)
			if len(plane.routes) >= before {
				t.Error("the fault deleted no route")
			}
		})
	}
}

// sockets returns the port id and drop count of each rtnetlink socket.
func (b box) sockets() map[int]int {
	sockets := map[int]int{}
	for line := range strings.Lines(b.run("", "cat", "/proc/net/netlink")) {
		if f := strings.Fields(line); f[1] == "0" && f[2] != "0" {
			port, _ := strconv.Atoi(f[2])
			sockets[port], _ = strconv.Atoi(f[8])
		}
	}
	return sockets
}

func TestBurstIntoASmallBufferEndsEqual(t *testing.T) {
	const burst = 200_000
	r := newRouter(t)
	check(t, r.bulk(unix.RTM_NEWROUTE, 1000, nth6))
	m, err := newMirror(r.ns, 32<<10, time.Hour)
	check(t, err)
	defer m.Close()
	plane, f := fed(t, m)
	before := len(plane.routes)

	release := hold(t, m)
	check(t, r.bulk(unix.RTM_DELROUTE, 1000, nth6))
	release()
	check(t, r.bulk(unix.RTM_NEWROUTE, burst, nth4))
	barrier(t, f)

	dropped := 0
	for _, n := range r.sockets() {
		dropped += n
	}
	if dropped == 0 {
		t.Error("the kernel dropped no notification")
	}
	if got, want := len(plane.routes), before-1000+burst; got != want {
		t.Errorf("the data plane has %d routes, not %d", got, want)
	}
	for i := range burst {
		want := nth4(i)
		if got := plane.routes[keyOf(want.Table, want.Dst)]; got.Target == nil || got.Target.Paths[0].Gateway != want.Hops[0].Gateway {
			t.Fatalf("for %s the data plane has %s", want.Dst, got)
		}
	}
}

// Deleting IPv6 routes that a dump has passed makes it skip others, and changing
// next hops and addresses has their dumps flagged as interrupted.
func TestSnapshotUnderChurnMissesNothing(t *testing.T) {
	const steady, moving = 8000, 2000
	r := newRouter(t)
	check(t, r.bulk(unix.RTM_NEWROUTE, moving+steady, nth6))
	var nextHops []string
	for id := 1; id <= 2000; id++ {
		nextHops = append(nextHops, fmt.Sprintf("nexthop add id %d via 10.0.1.2 dev eth1", id))
	}
	r.ip(nextHops...)
	conn, err := rtnl.Dial(r.ns)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	stop := churn(t, func(i int) error {
		// Each step moves one route from one end of the table to the other.
		gone, come := nth6(i%moving), nth6(moving+steady+i%moving)
		if i/moving%2 == 1 {
			gone, come = come, gone
		}
		conn.Queue(unix.RTM_DELROUTE, 0, gone.Append(nil))
		conn.Queue(unix.RTM_NEWROUTE, unix.NLM_F_CREATE, come.Append(nil))
		if i%20 == 0 {
			h := rtnl.NextHop{ID: 1, Family: unix.AF_INET, Index: 11, Gateway: netip.AddrFrom4([4]byte{10, 0, 1, byte(2 + i%7)})}
			conn.Queue(unix.RTM_NEWNEXTHOP, unix.NLM_F_REPLACE, h.Append(nil))
			time.Sleep(time.Millisecond) // Paces the churn.
		}
		return conn.Flush()
	})
	var plane *fakePlane
	var f *Feed
	for range 3 {
		plane, f = fed(t, r.mirror())
		plane.mu.Lock()
		for i := moving; i < moving+steady; i++ {
			if want := nth6(i); plane.routes[keyOf(want.Table, want.Dst)].Target == nil {
				t.Errorf("the snapshot lacks %s", want.Dst)
			}
		}
		plane.mu.Unlock()
	}
	check(t, f.Verify(t.Context(), plane))
	stop()
	barrier(t, f)
	r.mustEqual(plane)
}

func TestBarrierCoversEveryCompletedChange(t *testing.T) {
	r := newRouter(t)
	plane := newFakePlane()
	far, _ := overGRPC(t, NewPlaneSink(plane))
	f := attach(t, r.mirror(), far, FromSnapshot)
	for i := range 300 {
		route := nth4(i)
		check(t, r.bulk(unix.RTM_NEWROUTE, 1, func(int) rtnl.Route { return route }))
		barrier(t, f)
		plane.mu.Lock()
		_, held := plane.routes[keyOf(route.Table, route.Dst)]
		plane.mu.Unlock()
		if !held {
			t.Fatalf("%s was not applied by the barrier", route.Dst)
		}
	}
}

// fate returns the target of the longest match in the main table.
func (p *fakePlane) fate(address string) string {
	a := netip.MustParseAddr(address)
	for bits := a.BitLen(); bits >= 0; bits-- {
		if r, ok := p.routes[keyOf(unix.RT_TABLE_MAIN, netip.PrefixFrom(a, bits).Masked())]; ok {
			return r.Target.Action.String()
		}
	}
	return "no route"
}

func TestReconcilingNeverMakesAWorkingPrefixMiss(t *testing.T) {
	r := newRouter(t)
	r.ip("nexthop add id 1 via 10.0.1.2 dev eth1", "neighbour add 10.0.1.7 dev eth1 lladdr 02:00:00:00:02:07",
		"route add 20.0.0.0/8 nhid 1", "route add 21.1.0.0/16 nhid 1", "route add blackhole 21.0.0.0/8",
		"route add 0.0.0.0/0 via 10.0.3.2", "route add 23.0.0.0/8 via 10.0.2.2")
	old := r.mirror()
	plane, _ := fed(t, old)
	check(t, old.Close())

	// While the agent is away.
	r.ip("nexthop del id 1", "nexthop add id 2 via 10.0.2.2 dev eth2", "neighbour del 10.0.1.7 dev eth1", "route del 0.0.0.0/0",
		"route add 20.0.0.0/9 nhid 2", "route del 21.0.0.0/8", "route add 21.0.0.0/9 nhid 2",
		"route add blackhole 22.0.0.0/8", "route add 22.1.0.0/16 nhid 2")
	plane.watch(func(c dataplane.Change) error {
		if strings.Contains(c.String(), "23.0.0.0/8") {
			t.Errorf("needless %s", c)
		}
		for _, address := range []string{"20.0.0.1", "21.1.0.1", "22.1.0.1", "23.0.0.1"} {
			if fate := plane.fate(address); fate != "unicast" {
				t.Errorf("after %s, %s meets %s", c, address, fate)
			}
		}
		return nil
	})
	barrier(t, attach(t, r.mirror(), NewPlaneSink(plane), FromSnapshot))
	r.mustEqual(plane)
}

func TestHandOverFromNow(t *testing.T) {
	source := newRouter(t)
	source.ip("route add 20.0.0.0/8 via 10.0.1.2", "route add 21.0.0.0/8 via 10.0.1.2", "neighbour add 10.0.1.7 dev eth1 lladdr 02:00:00:00:02:07")
	target, replica := source.twin()
	m, plane := source.mirror(), newFakePlane()
	sink := NewPlaneSink(plane)
	local, copying := attach(t, m, sink, FromSnapshot), attach(t, m, replica, FromSnapshot)
	barrier(t, local, copying)
	local.Detach()
	copying.Detach()
	if !errors.Is(local.Err(), errClosed) {
		t.Errorf("a detached feed says %v", local.Err())
	}

	target.ip("neighbour del 10.0.1.7 dev eth1")
	plane.watch(func(c dataplane.Change) error {
		if strings.Contains(c.String(), "20.0.0.0/8") {
			t.Errorf("needless %s", c)
		}
		return nil
	})
	far, _ := overGRPC(t, sink)
	back := attach(t, target.mirror(), far, FromNow)
	target.ip("route del 21.0.0.0/8", "route add 22.0.0.0/8 via 10.0.2.2")
	barrier(t, back)
	target.mustEqual(plane)
}

func TestStuckSinkHoldsUpNoOther(t *testing.T) {
	r := newRouter(t)
	m := r.mirror()
	quick, quickFeed := fed(t, m)
	slow, slowFeed := fed(t, m)
	slow.mu.Lock()
	for range 5 {
		check(t, r.bulk(unix.RTM_NEWROUTE, 1000, nth4))
		barrier(t, quickFeed)
		check(t, r.bulk(unix.RTM_DELROUTE, 900, nth4))
		barrier(t, quickFeed)
	}
	slowFeed.mu.Lock()
	if n := slowFeed.backlog.len(); n > 1000 {
		t.Errorf("changes to 1000 prefixes make a backlog of %d", n)
	}
	slowFeed.mu.Unlock()
	slow.mu.Unlock()
	r.mustEqual(quick)
	barrier(t, slowFeed)
	r.mustEqual(slow)
}

func TestBacklogIsBounded(t *testing.T) {
	f := newRouter(t).mirror().newFeed()
	changes := newDelta()
	for i := range backlogSlack + 21 {
		changes.routes.put(keyOf(1, nth4(i).Dst), nil)
	}
	if f.offer(changes, 10); f.Err() == nil || f.backlog.len() > 0 {
		t.Errorf("the feed keeps %d changes, and says %v", f.backlog.len(), f.Err())
	}
}

func TestFailuresAreSeen(t *testing.T) {
	r := newRouter(t)
	m := r.mirror()
	full := func() Sink {
		plane := newFakePlane()
		plane.watch(func(dataplane.Change) error { return dataplane.ErrFull })
		return NewPlaneSink(plane)
	}
	if err := attach(t, m, full(), FromSnapshot).Barrier(t.Context()); !errors.Is(err, dataplane.ErrFull) {
		t.Errorf("a full data plane gives %v", err)
	}
	far, _ := overGRPC(t, full())
	if err := attach(t, m, far, FromSnapshot).Barrier(t.Context()); !strings.Contains(fmt.Sprint(err), dataplane.ErrFull.Error()) {
		t.Errorf("a full data plane on another host gives %v", err)
	}

	far, server := overGRPC(t, NewPlaneSink(newFakePlane()))
	idle := attach(t, m, far, FromSnapshot)
	barrier(t, idle)
	server.Stop()
	if <-idle.Done(); errors.Is(idle.Err(), errClosed) {
		t.Errorf("a broken stream gives %v", idle.Err())
	}

	_, f := fed(t, m)
	check(t, m.Close())
	if _, err := m.Attach(t.Context(), full(), FromNow); !errors.Is(err, errClosed) || !errors.Is(f.Barrier(t.Context()), errClosed) {
		t.Errorf("a closed mirror gives %v and %v", err, f.Err())
	}
}

func TestVerifyNamesDifferencesUnderChurn(t *testing.T) {
	r := newRouter(t)
	r.ip("route add 30.0.0.0/8 via 10.0.1.2", "route add 31.0.0.0/8 via 10.0.1.2", "neighbour add 10.0.1.7 dev eth1 lladdr 02:00:00:00:02:07")
	plane, f := fed(t, r.mirror())
	churn(t, func(int) error {
		return errors.Join(r.bulk(unix.RTM_NEWROUTE, 200, nth4), r.bulk(unix.RTM_DELROUTE, 200, nth4))
	})
	for range 20 {
		check(t, f.Verify(t.Context(), plane))
	}
	route := func(prefix string) dataplane.Route {
		return dataplane.Route{Prefix: netip.MustParsePrefix(prefix), Table: 254, Target: &dataplane.Target{Action: dataplane.Blackhole}}
	}
	check(t, plane.Apply([]dataplane.Change{
		{Object: route("30.0.0.0/8"), Delete: true}, {Object: route("31.0.0.0/8")}, {Object: route("32.0.0.0/8")},
		{Object: dataplane.Neighbour{Port: 11, IP: netip.MustParseAddr("10.0.1.7")}, Delete: true},
	}))
	const want = "the data plane differs from the control plane: " +
		"it has a stray route 32.0.0.0/8 table 254 blackhole; " +
		"it has route 31.0.0.0/8 table 254 blackhole instead of route 31.0.0.0/8 table 254 unicast via 10.0.1.2 port 11; " +
		"it lacks neighbour 10.0.1.7 port 11 mac 02:00:00:00:02:07; " +
		"it lacks route 30.0.0.0/8 table 254 unicast via 10.0.1.2 port 11"
	if err := f.Verify(t.Context(), plane); fmt.Sprint(err) != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

func TestNeighboursAreKeptHonest(t *testing.T) {
	r := newRouter(t)
	r.sysctl("ipv4/neigh/eth1/base_reachable_time_ms=50", "ipv4/neigh/eth1/delay_first_probe_time=0", "ipv4/neigh/eth1/retrans_time_ms=50")
	r.outside.sysctl("ipv6/conf/peer2/disable_ipv6=0")
	r.outside.ip("address add 10.0.1.2/24 dev peer1", "address add fe80::2/64 dev peer2 nodad")
	r.ip("route add 20.0.0.0/8 via 10.0.1.2", "nexthop add id 1 via fe80::2 dev eth2",
		"neighbour add 10.0.3.2 dev eth3 lladdr 02:00:00:00:02:07", "route add 21.0.0.0/8 via 10.0.3.2")
	m, err := newMirror(r.ns, 1<<20, 20*time.Millisecond)
	check(t, err)
	defer m.Close()
	plane, f := fed(t, m)
	holds := func(line string, want bool) {
		t.Helper()
		eventually(t, func() string {
			barrier(t, f)
			if slices.Contains(dumped(t, plane), line) != want {
				return fmt.Sprintf("holding %q is not %t", line, want)
			}
			return ""
		})
	}

	gateways, err := m.gatewaysNow(t.Context())
	check(t, errors.Join(err, m.prober.probe(gateways)))
	if shown := r.ip("neighbour show 10.0.1.2"); shown != "" {
		t.Errorf("with probing off there is %s", shown)
	}

	m.SetProbing(true)
	const neighbour = "neighbour 10.0.1.2 port 11 mac 02:00:00:00:01:01"
	holds(neighbour, true)
	holds("neighbour fe80::2 port 12 mac 02:00:00:00:01:02", true)
	r.outside.ip("address del 10.0.1.2/24 dev peer1")
	holds(neighbour, false)
	r.outside.ip("address add 10.0.1.2/24 dev peer1")
	holds(neighbour, true)
	if shown := r.ip("neighbour show 10.0.3.2"); !strings.Contains(shown, "PERMANENT") {
		t.Errorf("a static neighbour became %q", shown)
	}
}
