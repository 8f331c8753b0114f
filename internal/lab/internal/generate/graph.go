package generate

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/internal/graphfile"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

// Load makes a lab of a file in GML or node-link JSON. The plain nodes pc1 and
// pc2 are at two routers that are as many hops apart as any.
func Load(path string) (*topology.Topology, error) {
	g, err := graphfile.Read(path)
	if err != nil {
		return nil, err
	}
	if len(g.Nodes) > maxRouters || len(g.Edges) > maxLinks {
		return nil, fmt.Errorf("%s has %d nodes and %d edges, but a lab is made of at most %d and %d",
			path, len(g.Nodes), len(g.Edges), maxRouters, maxLinks)
	}
	n := newNetwork(g)
	for _, r := range n.routers {
		if r.Name == "pc1" || r.Name == "pc2" {
			// No name of a graph's has an underscore.
			n.Notes = append(n.Notes, fmt.Sprintf("%s: the lab needs the name %s, so that router is r_%[2]s", path, r.Name))
			r.Name = "r_" + r.Name
		}
	}
	n.addLinks()
	// The empty host is where it is of most use.
	for i, r := range n.routers {
		if len(r.Ports) > len(n.routers[n.SpareSite].Ports) {
			n.SpareSite = i
		}
	}
	first, second := farthest(g)
	if lost := slices.Index(hopsFrom(g, first), -1); lost >= 0 {
		n.Notes = append(n.Notes, fmt.Sprintf("%s: the graph is in pieces: no path joins %s and %s", path, n.routers[first].Name, n.routers[lost].Name))
	}
	n.addPlain("pc1", n.routers[first], 1)
	n.addPlain("pc2", n.routers[second], 2)
	n.Notes = append(n.Notes, fmt.Sprintf("pc1 (10.0.1.2) is at %s, and pc2 (10.0.2.2) at %s", n.routers[first].Name, n.routers[second].Name))
	return n.configure()
}

func farthest(g *graphfile.Graph) (first, second int) {
	most := 0
	for from := range g.Nodes {
		for to, hops := range hopsFrom(g, from) {
			if hops > most {
				first, second, most = from, to, hops
			}
		}
	}
	return first, second
}

// hopsFrom gives -1 for a node that cannot be reached.
func hopsFrom(g *graphfile.Graph, start int) []int {
	hops := slices.Repeat([]int{-1}, len(g.Nodes))
	hops[start] = 0
	for distance := 0; slices.Contains(hops, distance); distance++ {
		for _, e := range g.Edges {
			if hops[e.From] == distance && hops[e.To] < 0 {
				hops[e.To] = distance + 1
			} else if hops[e.To] == distance && hops[e.From] < 0 {
				hops[e.From] = distance + 1
			}
		}
	}
	return hops
}
