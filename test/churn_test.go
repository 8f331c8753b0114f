package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

const updatesPerSecond = 1000

func TestChurn(t *testing.T) {
	b := bed.Up(t, "testdata/churn/churn.clab.yml", lab.Options{Hosts: 4})
	config := func(network int) bgpfeed.Config {
		return bgpfeed.Config{
			NextHop4: netip.MustParseAddr(fmt.Sprintf("10.0.%d.2", network)),
			NextHop6: netip.MustParseAddr(fmt.Sprintf("fd00:%d::2", network)),
		}
	}
	feeds := []*bgpfeed.Session{b.ConnectFeed("10.0.1.1", config(1)), b.ConnectFeed("10.0.3.1", config(3))}
	plan := witness.Plan{
		Paths: []witness.Path{{A: witness.End{Node: "feed", Addr: "10.0.1.2"}, B: pc2, Rate: 2000}},
		Taps:  []witness.Tap{{Node: "feed", Interface: "eth1"}},
	}
	unnoticed(b, plan, validate.Changing, func(*witness.Witness) {
		ctx, stop := context.WithCancel(t.Context())
		var group errgroup.Group
		group.Go(func() error { return churn(ctx, feeds) })
		defer func() {
			stop()
			b.Must(group.Wait())
		}()
		for range 20 {
			b.Begin(away(b, "mover", "h1")).End(done)
		}
	})

	want := feeds[0].Sent()
	slices.SortFunc(want, netip.Prefix.Compare)
	b.Await(func() error {
		moved, twin := asPaths(b, "mover"), asPaths(b, "twin")
		if diff := cmp.Diff(twin, moved); diff != "" || len(moved) != len(want) {
			return fmt.Errorf("of %d routes, twin has %d and mover %d:\n%.1000s", len(want), len(twin), len(moved), diff)
		}
		for _, router := range []string{"mover", "twin"} {
			if got := b.Prefixes(router, ""); !slices.Equal(got, want) {
				return fmt.Errorf("%s's data plane has %d routes, which are not the %d announced", router, len(got), len(want))
			}
		}
		return nil
	})
}

// churn sends the same updates over each session, until ctx ends.
func churn(ctx context.Context, feeds []*bgpfeed.Session) error {
	pool := bgpfeed.Generate(5000)
	standing := map[netip.Prefix]bool{}
	random := rand.New(rand.NewPCG(1, 2))
	start, sent := time.Now(), 0
	for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		for ; float64(sent) < time.Since(start).Seconds()*updatesPerSecond && ctx.Err() == nil; sent++ {
			prefix := pool[random.IntN(len(pool))]
			standing[prefix] = !standing[prefix]
			for _, feed := range feeds {
				send := feed.Withdraw
				if standing[prefix] {
					send = feed.Announce
				}
				if err := send(prefix); err != nil {
					return err
				}
			}
		}
	}
	if float64(sent) < 0.9*time.Since(start).Seconds()*updatesPerSecond {
		return errors.New("the routers did not keep up with the updates")
	}
	return nil
}

// asPaths reads a router's BGP table.
func asPaths(b *bed.Bed, router string) map[string]string {
	b.T.Helper()
	paths := map[string]string{}
	for _, family := range []string{"ipv4", "ipv6"} {
		var table struct {
			Routes map[string][]struct{ Path string }
		}
		b.Must(json.Unmarshal([]byte(b.Tell(router, "show bgp "+family+" unicast json")), &table))
		for prefix, routes := range table.Routes {
			paths[prefix] = fmt.Sprint(routes)
		}
	}
	return paths
}
