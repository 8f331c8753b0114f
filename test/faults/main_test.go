// Package faults breaks things around routers, and judges from outside what
// comes of it. By default it runs a sample; "make soak" runs everything.
package faults

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/witness"
)

var (
	all        = flag.Bool("all", false, "run every case, not a sample")
	seed       = flag.Uint64("seed", 1, "the seed of all random choices")
	migrations = flag.Int("migrations", 3, "how many migrations the soak runs")
)

func TestMain(m *testing.M) { bed.Main(m) }

const (
	done       = vroomv1.Result_RESULT_DONE
	refused    = vroomv1.Result_RESULT_REFUSED
	rolledBack = vroomv1.Result_RESULT_ROLLED_BACK

	// budget is the longest freeze, and well within the sessions' timers.
	budget = 1500 * time.Millisecond
	timers = 6 * time.Second
)

var (
	across = witness.Plan{
		Paths:      []witness.Path{{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 2000}},
		Neighbours: map[string]int{"r2": 3},
	}
	probes   = witness.Plan{Paths: across.Paths}
	sessions = witness.Plan{Neighbours: across.Neighbours}

	homes      = map[string]string{"r1": "h1", "r2": "h2", "r3": "h3"}
	dataplanes = []string{"kernel", "xdp"}
)

// chain brings the lab up, with h4 and h5 empty.
func chain(t *testing.T) *bed.Bed {
	t.Helper()
	return bed.Up(t, "testdata/chain.clab.yml", lab.Options{Hosts: 5})
}

// thorough is Run for a case that is not in the sample.
func thorough(b *bed.Bed, name string, f func(*bed.Bed)) {
	if *all {
		b.Run(name, f)
	}
}

// away is a request to move r1 to h4 or, if it is there, to h5.
func away(b *bed.Bed, pauseAt ...string) *vroomv1.MigrateRequest {
	b.T.Helper()
	request := &vroomv1.MigrateRequest{Router: "r1", To: "h4", PauseAt: pauseAt, MaxFreeze: durationpb.New(budget)}
	if b.Router("r1").GetHost() == "h4" {
		request.To = "h5"
	}
	return request
}

// goHome undoes all moves.
func goHome(b *bed.Bed) {
	b.T.Helper()
	for router, host := range homes {
		if r := b.Router(router); r.GetHost() != host || r.GetSpec().GetDataplane() != "kernel" {
			b.Begin(&vroomv1.MigrateRequest{Router: router, To: host, Dataplane: "kernel"}).End(done)
		}
	}
}

// awaitRunning waits until a router is on a host, and in no migration.
func awaitRunning(b *bed.Bed, router, host string) {
	b.T.Helper()
	b.Await(func() error {
		r, err := b.Lab.Client().Router(b.Context(), router)
		if err == nil && (r.GetHost() != host || r.GetState() != "running") {
			err = fmt.Errorf("%s is %s on %s, not running on %s: %s", router, r.GetState(), r.GetHost(), host, r.GetProblem())
		}
		return err
	})
}

func hostFile(b *bed.Bed, host string, name ...string) string {
	return filepath.Join(b.Lab.Dir(), "hosts", host, filepath.Join(name...))
}

// reconfigure restarts a host's agent with a changed configuration.
func reconfigure(b *bed.Bed, host string, change func(config string) string) {
	b.T.Helper()
	b.Must(b.Lab.Kill(host))
	config, err := os.ReadFile(hostFile(b, host, "agent.yaml"))
	b.Must(err)
	b.Must(os.WriteFile(hostFile(b, host, "agent.yaml"), []byte(change(string(config))), 0o600))
	b.Must(b.Lab.Start(b.Context(), host))
}

func wantText(b *bed.Bed, got string, want ...string) {
	b.T.Helper()
	for _, part := range want {
		if !strings.Contains(got, part) {
			b.T.Errorf("want %q in %q", part, got)
		}
	}
}

// feed opens the session to r1, and returns it with prefixes to announce.
func feed(b *bed.Bed) (*bgpfeed.Session, []netip.Prefix) {
	b.T.Helper()
	var pool []netip.Prefix
	for _, prefix := range bgpfeed.Generate(2000) {
		if prefix.Addr().Is4() {
			pool = append(pool, prefix)
		}
	}
	return b.ConnectFeed("10.0.9.1", bgpfeed.Config{NextHop4: netip.MustParseAddr("10.0.9.2")}), pool
}

// awaitRoutes waits until the routers' data planes hold what was announced.
func awaitRoutes(b *bed.Bed, session *bgpfeed.Session, routers ...string) {
	b.T.Helper()
	own := netip.MustParsePrefix("10.0.0.0/16")
	for _, router := range routers {
		b.Await(func() error {
			got := slices.DeleteFunc(b.Prefixes(router, ""), func(p netip.Prefix) bool { return own.Contains(p.Addr()) })
			if want := session.Sent(); !slices.Equal(got, want) {
				return fmt.Errorf("%s's data plane has %d routes, which are not the %d announced", router, len(got), len(want))
			}
			return nil
		})
	}
}
