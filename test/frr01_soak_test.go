//go:build soak

package test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// Containerlab's own example: three routers in a triangle, a PC on each, and
// OSPF with its default timers.
func TestContainerlabFRR01(t *testing.T) {
	const file = "../../shared/data/containerlab/frr01/frr01.clab.yml"
	if _, err := os.Stat(file); err != nil {
		t.Skipf("%s is absent", file)
	}
	b := bed.Up(t, file, lab.Options{Hosts: 4})
	pcs := []witness.End{{Node: "PC1", Addr: "192.168.11.2"}, {Node: "PC2", Addr: "192.168.12.2"}, {Node: "PC3", Addr: "192.168.13.2"}}
	quiet := witness.Plan{Neighbours: map[string]int{"router1": 2, "router2": 2, "router3": 2}}
	// Two processors cannot forward the full rate on all three paths at once.
	busy := func(i int) witness.Plan {
		return witness.Plan{Paths: []witness.Path{
			{A: pcs[i], B: pcs[(i+1)%3], Rate: 10_000, Stream: 10e6},
			{A: pcs[i], B: pcs[(i+2)%3], Rate: 1000},
			{A: pcs[(i+1)%3], B: pcs[(i+2)%3], Rate: 1000},
		}}
	}
	witness.Converge(b, busy(0))
	neighbours := witness.Start(b, quiet)
	for i, host := range []string{"h4", "h1", "h2"} {
		unnoticed(b, busy(i), validate.Steady, func(*witness.Witness) { b.Move(fmt.Sprint("router", i+1), host) })
	}
	moved := time.Now()

	// The other tests run while the dead intervals pass.
	t.Parallel()
	neighbours.Hold(time.Until(moved.Add(3 * 40 * time.Second)))
	unnoticed(b, busy(0), validate.Steady, func(w *witness.Witness) { w.Hold(time.Second) })
	judge(b, neighbours.Stop(), validate.Steady)
}
