// Package risk finds the failures that part routers from each other, as
// chapter 3 of Jian Wu's dissertation does for autonomous systems.
package risk

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

// Network is a state with its names resolved to numbers.
type Network struct {
	Underlay *underlay.Underlay
	// Routers gives the index of each, and At the host of each.
	Routers map[string]int
	At      []int
	// Overlay has a node for each router, and then one for each segment that
	// several are attached to. Its first edges are the state's wires.
	Overlay *graph.Graph
	// Failures are the underlay's.
	Failures []underlay.Failure

	splits   []*underlay.Underlay // by failure; nil if it parts no hosts
	splitter []int                // the failures that do
	takers   [][]int              // by host, the failures that take it down
}

// NewNetwork fails if the state names a host, site or router that it lacks.
func NewNetwork(s *model.State) (*Network, error) {
	u, err := underlay.New(s)
	if err != nil {
		return nil, err
	}
	n := &Network{Underlay: u, Routers: make(map[string]int, len(s.Routers)), Failures: u.Failures(), takers: make([][]int, len(s.Hosts))}
	for i, r := range s.Routers {
		host, ok := u.Host(r.Host)
		if !ok {
			return nil, fmt.Errorf("%s runs on %q, which is not a host", r.Name, r.Host)
		}
		n.Routers[r.Name], n.At = i, append(n.At, host)
		for _, c := range r.Cables {
			if _, ok := u.Cable(c); !ok {
				return nil, fmt.Errorf("%s:%s is tied to %q, which is neither a host nor a site", r.Name, c.Port, c.Host+c.Site)
			}
		}
	}
	if err := n.join(s); err != nil {
		return nil, err
	}
	for i, f := range n.Failures {
		n.splits = append(n.splits, u.Split(f))
		if n.splits[i] != nil {
			n.splitter = append(n.splitter, i)
		}
		for _, host := range f.Hosts {
			n.takers[host] = append(n.takers[host], i)
		}
	}
	return n, nil
}

func (n *Network) join(s *model.State) error {
	var edges []graph.Edge
	for _, w := range s.Wires {
		a, knownA := n.Routers[w.A]
		b, knownB := n.Routers[w.B]
		if !knownA || !knownB {
			return fmt.Errorf("the link from %s to %s ends on a router that no host has", w.A, w.B)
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
	n.Overlay = graph.New(nodes, edges)
	return nil
}
