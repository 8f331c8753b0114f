// Package watch tests vroom watch against real routers.
package watch

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/watch"
)

func TestMain(m *testing.M) { bed.Main(m) }

// Each step leaves the network as the next one finds it.
func TestWatch(t *testing.T) {
	b := bed.Up(t, "testdata/border.clab.yml", lab.Options{Hosts: 4})
	for router, sessions := range map[string]int{"r1": 5, "r2": 5, "r3": 4} {
		b.Settled(router, sessions)
	}
	awaitRoute(b, "r3", "198.51.100.112/28", "10.0.13.1")
	bmp := watchBMP(b, resetQuiet)
	b.Run("twenty migrations", migrations)
	b.Run("a session reset", func(b *bed.Bed) { sessionReset(b, bmp) })
	b.Run("a changed exit", changedExit)
	b.Run("a flapping prefix", flapping)
	b.Run("a blip at the end of a freeze", blipAfterFreeze)
	b.Run("a change while the agent is dead", agentRestart)
	b.Run("a link failure", linkFailure)
}

// resetQuiet leaves FRR the time to connect again.
const resetQuiet = 5 * time.Second

func awaitRoute(b *bed.Bed, router, prefix, gateway string) {
	b.T.Helper()
	b.Await(func() error {
		routes, err := b.Lab.Client().Routes(b.Context(), router, "")
		if err == nil && !slices.ContainsFunc(routes, func(r *vroomv1.FibEntry) bool {
			return r.GetPrefix() == prefix && len(r.GetPaths()) == 1 && r.GetPaths()[0].GetGateway() == gateway
		}) {
			err = fmt.Errorf("%s has no route to %s through %s", router, prefix, gateway)
		}
		return err
	})
}

// elsewhere is a host on which a router is not.
func elsewhere(b *bed.Bed, router string) string {
	hosts := b.Lab.Client().HostNames()
	return hosts[(slices.Index(hosts, b.Router(router).GetHost())+1)%len(hosts)]
}

func migrations(b *bed.Bed) {
	w := watchRouters(b, "--threshold", "0")
	for i := range 10 {
		var both []*bed.Migration
		for _, router := range [][]string{{"r1", "isp2"}, {"r3", "isp2"}, {"r2", "isp1"}}[i%3] {
			both = append(both, b.Begin(&vroomv1.MigrateRequest{Router: router, To: elsewhere(b, router)}))
		}
		for _, m := range both {
			m.End(vroomv1.Result_RESULT_DONE)
		}
	}
	w.silent()
}

func sessionReset(b *bed.Bed, bmp *watcher) {
	b.Tell("r1", "configure", "dump bgp routes-mrt /tmp/table.mrt", "dump bgp all-et /tmp/updates.mrt")
	w := watchRouters(b, "--quiet-period", resetQuiet.String())
	b.Tell("r1", "clear bgp 10.0.1.9")
	session := []watch.Session{{Router: "r1", Neighbour: "10.0.1.9"}}

	r := w.only()
	if expect(b, r, watch.Transient, watch.SessionReset, 8, "r1", "r3"); !slices.Equal(r.Sessions, session) {
		b.T.Errorf("the hypervisors blame %v", r.Sessions)
	}
	r = bmp.only()
	if expect(b, r, watch.Transient, watch.SessionReset, 8, "r1"); !slices.Equal(r.Sessions, session) {
		b.T.Errorf("BMP blames %v", r.Sessions)
	}

	b.Tell("r1", "configure", "no dump bgp all-et")
	var files []string
	for _, name := range []string{"updates.mrt", "table.mrt"} {
		path := filepath.Join(b.T.TempDir(), name)
		b.Must(os.WriteFile(path, []byte(b.Vroom("exec", "r1", "--", "cat", "/tmp/"+name).Stdout), 0o600))
		files = append(files, "--mrt", path)
	}
	replay := b.Vroom(append([]string{"watch"}, files...)...)
	b.T.Log(replay.Stdout, replay.Stderr)
	if replay.Status != 0 || strings.Count(replay.Stdout, "\n") != 1 || !strings.Contains(replay.Stdout, "10.0.1.9 with the collector was reset") {
		b.T.Errorf("FRR's own MRT files gave %+v", replay)
	}
}

func announce(b *bed.Bed, prefix string, on bool) {
	command := "network " + prefix
	if !on {
		command = "no " + command
	}
	b.Tell("isp1", "configure", "router bgp", "address-family ipv4 unicast", command)
}

func changedExit(b *bed.Bed) {
	w := watchRouters(b, "--quiet-period", "1500ms")
	announce(b, "198.51.100.16/28", false)
	r := w.only()
	expect(b, r, watch.SingleExternal, "", 1, "r1", "r3")
	if want := (watch.Shift{Router: "r1", From: "10.0.1.9 on eth3", To: "r2 on eth1", Prefixes: 1}); r.Direction != "worse" || !slices.Contains(r.Shifts, want) {
		b.T.Errorf("got %+v; want a change for the worse, with %+v", r, want)
	}
}

func flapping(b *bed.Bed) {
	const prefix = "192.0.2.128/25"
	w := watchRouters(b, "--quiet-period", "2s", "--flap-after", "2100ms")
	for start := time.Now(); len(w.reports) == 0 && time.Since(start) < bed.Patience/3; {
		for _, on := range []bool{true, false} {
			announce(b, prefix, on)
			b.Await(func() error {
				if slices.Contains(b.Prefixes("r3", ""), netip.MustParsePrefix(prefix)) != on {
					return fmt.Errorf("r3 has not followed %s", prefix)
				}
				return nil
			})
		}
	}
	expect(b, w.only(), watch.Flapping, watch.PersistentFlapping, 1, "r1", "r2", "r3")
}

// The watch is kept from following until a route has come and gone on the target.
func blipAfterFreeze(b *bed.Bed) {
	w := watchRouters(b, "--quiet-period", "500ms")
	resume := w.pause()
	b.Move("r3", elsewhere(b, "r3"))
	b.Sh("r3", "ip route add 192.0.2.0/25 via 10.0.13.1")
	awaitRoute(b, "r3", "192.0.2.0/25", "10.0.13.1")
	b.Sh("r3", "ip route del 192.0.2.0/25")
	resume()
	r := w.only()
	if expect(b, r, watch.Transient, "", 1, "r3"); r.Gap {
		b.T.Error("the report tells of a gap")
	}
}

func agentRestart(b *bed.Bed) {
	w := watchRouters(b, "--quiet-period", "500ms")
	host := b.Router("r3").GetHost()
	pid := b.Router("r3").GetPid()
	b.Must(b.Lab.Kill(host))
	w.awaitNotice("cannot watch r3")
	b.Sh(host, fmt.Sprintf("nsenter -t %d -n ip route add 192.0.2.0/25 via 10.0.23.2", pid))
	b.Must(b.Lab.Start(b.Context(), host))
	w.awaitNotice("r3 is watched again after a gap")
	w.talkative = true // of the other routers on that host
	r := w.only()
	if expect(b, r, watch.ReachabilityGain, "", 1, "r3"); !r.Gap {
		b.T.Error("the report does not tell of the gap")
	}
}

// The link's own subnet, two loopbacks, the other two links' subnets and the
// seven prefixes that still leave through r1 all go into one report.
func linkFailure(b *bed.Bed) {
	w := watchRouters(b, "--quiet-period", "2s")
	b.Sh("r3", "ip link set eth1 down")
	expect(b, w.only(), watch.Internal, watch.LinkDown, 12, "r1", "r2", "r3")
}
