// Package generate makes a lab of a graph: an FRR router at each node, with its
// addresses and configuration.
package generate

import (
	"bytes"
	_ "embed"
	"fmt"
	"math"
	"net/netip"
	"text/template"

	"github.com/vroom-net/vroom/internal/graphfile"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

// The addresses go no further.
const (
	maxRouters = 254
	maxLinks   = 4096
)

//go:embed frr.conf.tmpl
var configText string

var config = template.Must(template.New("frr.conf").Parse(configText))

// network is a topology in the making.
type network struct {
	topology.Topology
	routers []*router
}

// router has what the template needs.
type router struct {
	*topology.Node
	Loopback netip.Addr
	Ports    []port
	// The rest is for BGP, which runs if there are peers.
	Announce           []netip.Prefix
	Internal, External []netip.Addr
}

type port struct {
	Name, Far string
	// Cost is zero towards a plain node.
	Cost int
}

func newNetwork(g *graphfile.Graph) *network {
	n := &network{Topology: topology.Topology{Name: g.Name, Notes: g.Notes, Sites: g}}
	for i, site := range g.Nodes {
		node := &topology.Node{Name: site.Name, Role: topology.Router, Daemon: "frr", Image: "frr"}
		n.Nodes = append(n.Nodes, node)
		n.routers = append(n.routers, &router{Node: node, Loopback: address(255, 0, i+1)})
	}
	return n
}

func address(b, c, d int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(b), byte(c), byte(d)})
}

// addLinks gives link number k the subnet 10.1.k.0/30, and goes on in 10.2.
func (n *network) addLinks() {
	for i, cost := range costs(n.Sites.Edges) {
		from, to := n.routers[n.Sites.Edges[i].From], n.routers[n.Sites.Edges[i].To]
		b, c := 1+(i+1)/256, (i+1)%256
		n.link(from.addPort(to.Name, cost, netip.PrefixFrom(address(b, c, 1), 30)),
			to.addPort(from.Name, cost, netip.PrefixFrom(address(b, c, 2), 30)), cost)
	}
}

// costs are the edges' lengths. One of unknown length counts as an average one.
func costs(edges []graphfile.Edge) []int {
	var total, known float64
	for _, e := range edges {
		if e.Kilometres > 0 {
			total, known = total+e.Kilometres, known+1
		}
	}
	all := make([]int, len(edges))
	for i, e := range edges {
		if e.Kilometres == 0 && known > 0 {
			e.Kilometres = total / known
		}
		// The highest metric would mean that the link is not to be used.
		all[i] = min(max(int(math.Round(e.Kilometres)), 1), math.MaxUint16-1)
	}
	return all
}

// addPlain puts a plain node at 10.0.subnet.2, behind a router.
func (n *network) addPlain(name string, r *router, subnet int) netip.Prefix {
	gateway, own := netip.PrefixFrom(address(0, subnet, 1), 24), netip.PrefixFrom(address(0, subnet, 2), 24)
	node := &topology.Node{Name: name, Exec: []string{fmt.Sprint("ip route add default via ", gateway.Addr())}}
	n.Nodes = append(n.Nodes, node)
	n.link(topology.End{Node: node, Interface: "eth1", Addresses: []netip.Prefix{own}}, r.addPort(name, 0, gateway), 0)
	return own
}

func (n *network) link(a, b topology.End, cost int) {
	n.Links = append(n.Links, topology.Link{Ends: [2]topology.End{a, b}, MTU: topology.DefaultMTU, Cost: cost})
}

func (r *router) addPort(far string, cost int, address netip.Prefix) topology.End {
	name := fmt.Sprint("eth", len(r.Ports)+1)
	r.Ports = append(r.Ports, port{name, far, cost})
	return topology.End{Node: r.Node, Interface: name, Addresses: []netip.Prefix{address}}
}

func (n *network) configure() (*topology.Topology, error) {
	for _, r := range n.routers {
		daemons := "ospfd=yes\nvtysh_enable=yes\n"
		if len(r.Internal) > 0 {
			daemons += "bgpd=yes\n"
		}
		var text bytes.Buffer
		if err := config.Execute(&text, r); err != nil {
			return nil, err
		}
		r.Files = []topology.File{{Path: "/etc/frr/daemons", Content: []byte(daemons)}, {Path: "/etc/frr/frr.conf", Content: text.Bytes()}}
	}
	return &n.Topology, nil
}
