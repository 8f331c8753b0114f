// Package overlay is the network that the routers see, wherever they run.
package overlay

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Overlay has a node for each router, in order, and then one for each segment
// that several are attached to. Its first edges are the state's wires.
type Overlay struct {
	*graph.Graph
	// Routers gives the node of each.
	Routers map[string]int
}

// New fails if a wire names a router that the state lacks.
func New(s *model.State) (*Overlay, error) {
	o := &Overlay{Routers: make(map[string]int, len(s.Routers))}
	for i, r := range s.Routers {
		o.Routers[r.Name] = i
	}
	var edges []graph.Edge
	for _, w := range s.Wires {
		a, knownA := o.Routers[w.A]
		b, knownB := o.Routers[w.B]
		if !knownA || !knownB {
			return nil, fmt.Errorf("the link from %s to %s ends on a router that no host has", w.A, w.B)
		}
		edges = append(edges, graph.Edge{A: a, B: b, Metric: max(w.Metric, 1), Down: a == b})
	}
	var segments []string
	members := map[string][]int{}
	for i, r := range s.Routers {
		for _, a := range r.Attachments {
			if members[a.Interface] == nil {
				segments = append(segments, a.Interface)
			}
			if !slices.Contains(members[a.Interface], i) {
				members[a.Interface] = append(members[a.Interface], i)
			}
		}
	}
	nodes := len(s.Routers)
	for _, segment := range segments {
		if len(members[segment]) > 1 {
			for _, router := range members[segment] {
				edges = append(edges, graph.Edge{A: router, B: nodes, Metric: 0.5})
			}
			nodes++
		}
	}
	o.Graph = graph.New(nodes, edges)
	return o, nil
}
