package generate

import (
	"fmt"
	"net/netip"

	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/graphfile"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

// Abilene is the test bed of section 4.6.1 of Wang's thesis, with its numbers.
//
//	  pc1                                           (isp)      pc6
//	   r1 -------- r2 ------- r3 --------- r4 ------- r5 ------ r6
//	Seattle     / Denver  Kansas City Indianapolis Chicago  New York
//	   |       /              |            |                    |
//	  r11 ----'               |            |                    |
//	Sunnyvale                 |            |                    |
//	   |                      |            |                    |
//	  r10 ------------------- r9 --------- r8 ----------------- r7
//	Los Angeles            Houston      Atlanta            Washington
//	  pc10                                pc8
//
// The routers with a pc are its edge, and form an iBGP mesh. With isp, r5 joins
// them, and awaits an eBGP session from that plain node.
func Abilene(name string, isp bool) (*topology.Topology, error) {
	const chicago = 5
	n := newNetwork(abilene(name))
	n.Hosts, n.SpareSite = len(n.routers)+1, chicago-1
	for i, r := range n.routers {
		r.Name = fmt.Sprint("r", i+1)
	}
	n.addLinks()
	var edge []*router
	for _, number := range []int{1, 6, 8, 10} {
		r := n.routers[number-1]
		r.Announce = []netip.Prefix{n.addPlain(fmt.Sprint("pc", number), r, number).Masked()}
		edge = append(edge, r)
	}
	if r := n.routers[chicago-1]; isp {
		r.External = []netip.Addr{n.addPlain("isp", r, chicago).Addr()}
		edge = append(edge, r)
	}
	for _, r := range edge {
		for _, peer := range edge {
			if peer != r {
				r.Internal = append(r.Internal, peer.Loopback)
			}
		}
	}
	return n.configure()
}

func abilene(name string) *graphfile.Graph {
	g := &graphfile.Graph{Name: name}
	for _, city := range []struct {
		name        string
		north, east float64
	}{
		{"seattle", 47.61, -122.33}, {"denver", 39.74, -104.98}, {"kansas-city", 39.11, -94.63}, {"indianapolis", 39.77, -86.16},
		{"chicago", 41.85, -87.65}, {"new-york", 40.71, -74.01}, {"washington", 38.9, -77.04}, {"atlanta", 33.75, -84.39},
		{"houston", 29.76, -95.36}, {"los-angeles", 34.05, -118.24}, {"sunnyvale", 37.37, -122.04},
	} {
		g.Nodes = append(g.Nodes, graphfile.Node{Name: city.name, Position: &graphfile.Position{Latitude: city.north, Longitude: city.east}})
	}
	for _, pair := range [][2]int{
		{1, 2}, {2, 3}, {3, 4}, {4, 5}, {5, 6}, {6, 7}, {7, 8}, {8, 9}, {9, 10}, {10, 11}, {11, 1}, {2, 11}, {3, 9}, {4, 8},
	} {
		e := graphfile.Edge{From: pair[0] - 1, To: pair[1] - 1, Capacity: 10 * bitrate.Gbit}
		e.Kilometres = g.Nodes[e.From].Position.KilometresTo(*g.Nodes[e.To].Position)
		g.Edges = append(g.Edges, e)
	}
	return g
}
