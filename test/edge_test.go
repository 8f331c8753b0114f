package test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

var acrossEdge = witness.Plan{
	Paths: []witness.Path{
		{A: pc1, B: pc2, Rate: 10_000, Stream: 10e6},
		{A: pc1v6, B: pc2v6, Rate: 1000, Size: 1400, Stream: 10e6},
	},
	Neighbours: map[string]int{"isp": 2, "core": 1},
	Taps:       []witness.Tap{{Node: "isp", Interface: "eth1"}},
}

func TestEdgeRouter(t *testing.T) {
	b := bed.Up(t, "testdata/edge/edge.clab.yml", lab.Options{Hosts: 4})
	b.StartFRR("isp", "testdata/edge/daemons", "testdata/edge/isp.conf")
	b.Run("eBGP and a cable", func(b *bed.Bed) {
		unnoticed(b, acrossEdge, validate.Steady, func(w *witness.Witness) {
			b.Move("edge", "h3")
			b.Move("core", "h4")
			b.Move("edge", "h2")
			b.Move("core", "h1")
			w.Hold(3 * deadInterval)
		})
	})
	b.Run("routes change on the way", routesChangeOnTheWay)
	b.Run("traceroute and path MTU", func(b *bed.Bed) {
		checkPath(b)
		for _, router := range []string{"core", "edge"} {
			m := b.Begin(&vroomv1.MigrateRequest{Router: router, To: "h3", PauseAt: []string{"cutover", "eth1"}})
			for range 2 {
				m.Pause()
				checkPath(b)
				m.Resume()
			}
			m.End(done)
		}
		checkPath(b)
	})
}

func routesChangeOnTheWay(b *bed.Bed) {
	coming, going := netip.MustParsePrefix("10.9.1.0/24"), netip.MustParsePrefix("10.9.2.0/24")
	pc, atComing, atGoing := b.Endpoint(pc1.Node, pc1.Addr), b.Endpoint("feed", "10.9.1.1"), b.Endpoint("feed", "10.9.2.1")
	feed := b.ConnectFeed("10.0.9.1", bgpfeed.Config{NextHop4: netip.MustParseAddr("10.0.9.2")})
	b.Must(feed.Announce(going))
	b.Must(probe.Reach(b.Context(), pc, atGoing))

	unnoticed(b, acrossEdge, validate.Changing, func(w *witness.Witness) {
		m := b.Begin(away(b, "edge", "h2", "frozen", "cutover", "eth1"))
		m.Pause()
		b.Must(feed.Announce(coming))
		m.Resume().Pause()
		b.Must(feed.Withdraw(going))
		// The packets come in by eth1, so first to the old data plane, then the new.
		for range 2 {
			for _, host := range []string{m.Record.GetFrom(), m.Record.GetTo()} {
				b.Await(func() error {
					if got := b.Prefixes("edge", host); !slices.Contains(got, coming) || slices.Contains(got, going) {
						return fmt.Errorf("the data plane on %s has %v", host, got)
					}
					return nil
				})
			}
			b.Must(probe.Reach(b.Context(), pc, atComing))
			flow, err := probe.StartFlow(probe.FlowSpec{From: pc, To: atGoing, Rate: 100})
			b.Must(err)
			w.Hold(200 * time.Millisecond)
			if result, err := flow.Stop(); err != nil || result.Sent == 0 || result.Lost != result.Sent {
				b.T.Errorf("to the withdrawn route: %v (%v)", result, err)
			}
			if m.Resume(); m.Record.GetPausedAt() == "cutover" {
				m.Pause()
			}
		}
		m.End(done)
	})
}

// checkPath crosses the narrow link each way, so both routers have to speak up.
func checkPath(b *bed.Bed) {
	b.T.Helper()
	for _, c := range []struct{ from, to, hops string }{
		{"pc1", pc2.Addr, "10.0.1.1 10.0.12.2 10.0.23.3 10.0.2.2"},
		{"pc1", pc2v6.Addr, "fd00:1::1 fd00:12::2 fd00:23::3 fd00:2::2"},
		{"pc2", pc1.Addr, "10.0.2.1 10.0.23.2 10.0.12.1 10.0.1.2"},
		{"pc2", pc1v6.Addr, "fd00:2::1 fd00:23::2 fd00:12::1 fd00:1::2"},
	} {
		// Linux sends one ICMP error a second to an address once a burst is spent,
		// so a hop may stay silent. It must never be another.
		b.Await(func() error {
			got := strings.Fields(b.Sh(c.from, "traceroute -n -q 1 -N 1 -w 1 -m 4 "+c.to+" | awk 'NR > 1 { print $2 }'"))
			for i, want := range strings.Fields(c.hops) {
				if i >= len(got) || got[i] != want && got[i] != "*" {
					b.T.Fatalf("from %s: got hops %v, want %s", c.from, got, c.hops)
				}
			}
			if slices.Contains(got, "*") {
				return fmt.Errorf("from %s: got hops %v", c.from, got)
			}
			return nil
		})
		route := b.Sh(c.from, fmt.Sprintf(`ip route flush cache; ip -6 route flush cache
			ping -q -c 1 -W 1 -M do -s 1450 %[1]s >/dev/null && echo too big a packet passed
			ip route get %[1]s`, c.to))
		if !strings.Contains(route, "mtu 1400") || strings.Contains(route, "passed") {
			b.T.Errorf("%s has not learnt the path's MTU: %s", c.from, route)
		}
	}
}
