//go:build soak

package fleet

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// Each of Abilene's routers has a host, in the sites of the lab's inventory.
func TestPlansAcrossSites(t *testing.T) {
	b := bed.Up(t, "abilene", lab.Options{})
	home := placement(b)
	validate.Unnoticed(b, aroundAbilene(), validate.Steady, func(*witness.Witness) {
		expect(b, 0, "h5 can be switched off", "drain", "h5")
		if host := b.Router("r5").GetHost(); host != "h12" {
			t.Errorf("r5 went to %s, and not to the other host in Chicago", host)
		}
		b.Must(b.Lab.PowerOff("h5"))
		expect(b, 0, "its agent does not answer", "migrate", "r4", "--dry-run")
		b.Must(b.Lab.PowerOn(b.Context(), "h5"))
		expect(b, 0, "Restored h5 in 1 move.", "restore", "h5")

		if packed := carryOut(b, "plan", "consolidate", "--apply", "--allow-spof", "--max-freeze", roomy); !packed.overlap() {
			t.Errorf("no moves ran side by side: %+v", packed)
		}
		for _, host := range slices.Sorted(maps.Values(home)) {
			carryOut(b, "restore", host)
		}
		if now := placement(b); !maps.Equal(now, home) {
			t.Errorf("the routers are at %v, not at %v", now, home)
		}

		expect(b, 0, "Chose h12.", "migrate", "r5")
		if r5 := b.Router("r5"); r5.GetHome() != "h12" {
			t.Errorf("r5 is on %s, and its home is %s", r5.GetHost(), r5.GetHome())
		}
	})
}

// No executor keeps these apart: neighbours move at once, and hosts trade routers.
func TestMigrationsAtOnce(t *testing.T) {
	b := bed.Up(t, "abilene", lab.Options{Hosts: 4})
	random := rand.New(rand.NewPCG(1, 2))
	validate.Unnoticed(b, aroundAbilene(), validate.Steady, func(*witness.Witness) {
		for range 8 {
			hosts := placement(b)
			var running []*bed.Migration
			for _, i := range random.Perm(len(hosts))[:5] {
				router := fmt.Sprint("r", i+1)
				others := slices.DeleteFunc(b.Lab.Client().HostNames(), func(h string) bool { return h == hosts[router] })
				running = append(running, b.Begin(&vroomv1.MigrateRequest{
					Router: router, To: others[random.IntN(len(others))], Dataplane: []string{"kernel", "xdp"}[random.IntN(2)],
				}))
			}
			for _, m := range running {
				m.End(vroomv1.Result_RESULT_DONE)
			}
		}
	})
}

func TestACableKeepsItsHostOn(t *testing.T) {
	b := bed.Up(t, "../testdata/edge/edge.clab.yml", lab.Options{Hosts: 3})
	b.Settled("core", 1)
	said := expect(b, 0, "h1 must stay on for the cable on ", "drain", "h1").Stdout
	if !strings.Contains(said, "which leads to core:eth1") || b.Router("core").GetHost() == "h1" {
		t.Errorf("core is on %s", b.Router("core").GetHost())
	}
}

// Both hand their ports over at once, after freezes that overlap.
func TestNeighboursOnOneSegmentMoveAtOnce(t *testing.T) {
	b := bed.Up(t, "testdata/lan/lan.clab.yml", lab.Options{Hosts: 3})
	plan := witness.Plan{
		Paths:      []witness.Path{{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 10_000}},
		Neighbours: map[string]int{"r1": 2, "r2": 2},
	}
	for _, targets := range slices.Repeat([][2]string{{"h2", "h1"}, {"h3", "h3"}, {"h1", "h1"}, {"h2", "h3"}, {"h1", "h2"}}, 2) {
		b.Run(targets[0]+" and "+targets[1], func(b *bed.Bed) {
			validate.Unnoticed(b, plan, validate.Steady, func(*witness.Witness) {
				points := []string{"freeze", "cutover", "eth1"}
				both := []*bed.Migration{
					b.Begin(&vroomv1.MigrateRequest{Router: "r1", To: targets[0], PauseAt: points}),
					b.Begin(&vroomv1.MigrateRequest{Router: "r2", To: targets[1], PauseAt: points}),
				}
				for range points {
					both[0].Pause()
					both[1].Pause()
					both[0].Resume()
					both[1].Resume()
				}
				both[0].End(vroomv1.Result_RESULT_DONE)
				both[1].End(vroomv1.Result_RESULT_DONE)
			})
		})
	}
}
