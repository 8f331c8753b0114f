// Package risk finds the failures that part routers from each other, as
// chapter 3 of Jian Wu's dissertation does for autonomous systems.
package risk

import (
	"fmt"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/overlay"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

// Network is a state with its names resolved to numbers.
type Network struct {
	Underlay *underlay.Underlay
	// Routers gives the index of each, and At the host of each.
	Routers map[string]int
	At      []int
	// Overlay is laid out as package overlay says.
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
	o, err := overlay.New(s)
	if err != nil {
		return nil, err
	}
	n := &Network{Underlay: u, Routers: o.Routers, Overlay: o.Graph, Failures: u.Failures(), takers: make([][]int, len(s.Hosts))}
	for _, r := range s.Routers {
		host, ok := u.Host(r.Host)
		if !ok {
			return nil, fmt.Errorf("%s runs on %q, which is not a host", r.Name, r.Host)
		}
		n.At = append(n.At, host)
		for _, c := range r.Cables {
			if _, ok := u.Cable(c); !ok {
				return nil, fmt.Errorf("%s:%s is tied to %q, which is neither a host nor a site", r.Name, c.Port, c.Host+c.Site)
			}
		}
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
