// Package risk finds the failures that part routers from each other, as
// chapter 3 of Jian Wu's dissertation does for autonomous systems.
package risk

import (
	"fmt"
	"slices"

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

	cables   [][]int              // by router, the nodes where its cables end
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
		var ends []int
		for _, c := range r.Cables {
			end, ok := u.Cable(c)
			if ends = append(ends, end); !ok {
				return nil, fmt.Errorf("%s:%s is tied to %q, which is neither a host nor a site", r.Name, c.Port, c.Host+c.Site)
			}
		}
		n.cables = append(n.cables, ends)
	}
	places := slices.Concat(n.cables...)
	for host := range s.Hosts {
		places = append(places, host)
	}
	slices.Sort(places)
	places = slices.Compact(places)
	for i, f := range n.Failures {
		n.splits = append(n.splits, u.Split(f, places))
		if n.splits[i] != nil {
			n.splitter = append(n.splitter, i)
		}
		for _, host := range f.Hosts {
			n.takers[host] = append(n.takers[host], i)
		}
	}
	return n, nil
}

// unplugged reports whether a failure that splits the underlay spares a router
// on that host and the end of one of its cables, and parts the two.
func (n *Network) unplugged(split *underlay.Underlay, router, host int) bool {
	return slices.ContainsFunc(n.cables[router], func(end int) bool { return parted(split, host, end) && !split.Lost(host) && !split.Lost(end) })
}

// Crowd is the most routers that a host can run and be no single point of
// failure for that alone: two thirds of all. Its loss would otherwise leave too
// little network to be cut.
func (n *Network) Crowd() int { return max(2, 2*len(n.At)/3) }
