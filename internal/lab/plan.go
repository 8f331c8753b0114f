package lab

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/lab/internal/fabric"
	"github.com/vroom-net/vroom/internal/lab/internal/partition"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// plan is a topology laid out on hosts.
type plan struct {
	*topology.Topology
	hosts []string
	// home is the host on which each router starts.
	home  map[*topology.Node]string
	specs map[*topology.Node]*vroomv1.RouterSpec
	// requests has an entry only for hosts that start with something.
	requests map[string]*vroomv1.ApplyRequest
	segments []*segment
	// wires are links between plain nodes, and cables.
	wires []wire
}

type segment struct {
	name   string
	mtu    int
	bridge *topology.Node
	plain  []topology.End
}

type wire struct {
	topology.Link
	// nic is a cable's name on its host.
	nic string
}

func planFor(fileOrName string, options Options) (*plan, error) {
	t, err := loadTopology(fileOrName)
	if err != nil {
		return nil, err
	}
	if t.Name = cmp.Or(options.Name, t.Name); !topology.ValidName(t.Name) {
		return nil, fmt.Errorf("the lab's name, %q, %s", t.Name, topology.NameRule)
	}
	return newPlan(t, options.Hosts, cmp.Or(options.Dataplane, "kernel"))
}

func newPlan(t *topology.Topology, hosts int, dataplane string) (*plan, error) {
	const mostByDefault = 8
	routers := t.Routers()
	// One host more than there are routers leaves an empty one to move to.
	hosts = cmp.Or(hosts, t.Hosts, min(len(routers)+1, mostByDefault))
	if hosts < 1 || hosts > fabric.MaxHosts {
		return nil, fmt.Errorf("a lab has from 1 to %d hosts, not %d", fabric.MaxHosts, hosts)
	}
	p := &plan{
		Topology: t,
		home:     map[*topology.Node]string{},
		specs:    map[*topology.Node]*vroomv1.RouterSpec{},
		requests: map[string]*vroomv1.ApplyRequest{},
	}
	p.nameHosts(hosts)
	for i, host := range spread(t, hosts) {
		n := routers[i]
		p.home[n] = cmp.Or(n.Host, p.hosts[host])
		if !slices.Contains(p.hosts, p.home[n]) {
			return nil, n.At.Errorf("%s is to start on %s, but the hosts are %s", n.Name, n.Host, p.hostRange())
		}
		p.specs[n] = &vroomv1.RouterSpec{Name: n.Name, Daemon: n.Daemon, Image: n.Image, Dataplane: dataplane}
		for _, f := range n.Files {
			p.specs[n].Files = append(p.specs[n].Files, &vroomv1.File{Path: f.Path, Content: f.Content})
		}
		request := p.requestFor(p.home[n])
		request.Routers = append(request.Routers, p.specs[n])
	}
	for _, link := range t.Links {
		if link.Cable != "" && !slices.Contains(p.hosts, link.Cable) {
			return nil, link.At.Errorf("the cable goes to %s, but the hosts are %s", link.Cable, p.hostRange())
		}
		p.addLink(link)
	}
	return p, nil
}

// nameHosts takes h1 and so on, unless the file has such names for its nodes.
func (p *plan) nameHosts(count int) {
	for prefix := "h"; ; prefix = "v" + prefix {
		p.hosts = nil
		for i := range count {
			p.hosts = append(p.hosts, fmt.Sprint(prefix, i+1))
		}
		if !slices.ContainsFunc(p.Nodes, func(n *topology.Node) bool { return slices.Contains(p.hosts, n.Name) }) {
			if prefix != "h" {
				p.Notes = append(p.Notes, "a node has the usual name of a host, so the hosts are "+p.hostRange())
			}
			return
		}
	}
}

func (p *plan) hostRange() string {
	return strings.Join(slices.Compact([]string{p.hosts[0], p.hosts[len(p.hosts)-1]}), " to ")
}

// spread returns the index of each router's host. A file's routers go round
// robin. A graph's go so that few links cross, and leave the last host empty.
func spread(t *topology.Topology, hosts int) []int {
	if t.Sites == nil {
		home := make([]int, len(t.Routers()))
		for i := range home {
			home[i] = i % hosts
		}
		return home
	}
	var edges [][2]int
	for _, e := range t.Sites.Edges {
		edges = append(edges, [2]int{e.From, e.To})
	}
	return partition.Balanced(len(t.Sites.Nodes), edges, max(hosts-1, 1))
}

func (p *plan) requestFor(host string) *vroomv1.ApplyRequest {
	if p.requests[host] == nil {
		p.requests[host] = new(vroomv1.ApplyRequest)
	}
	return p.requests[host]
}

func (p *plan) addLink(link topology.Link) {
	a, b := link.Ends[0], link.Ends[1]
	switch {
	case b.Node.Role == topology.Plain:
		p.wires = append(p.wires, wire{Link: link})
	case link.Cable != "":
		nic := fmt.Sprintf("cable%d", len(p.wires)+1)
		p.wires = append(p.wires, wire{link, nic})
		p.addPort(b, link.MTU).Link = &vroomv1.Port_Pseudowire{Pseudowire: &vroomv1.Pseudowire{Host: link.Cable, Port: nic}}
		request := p.requestFor(link.Cable)
		request.Cables = append(request.Cables, &vroomv1.Cable{Interface: nic, Far: p.pseudowireTo(b), Mtu: uint32(link.MTU)})
	case a.Node.Role == topology.Router && b.Node.Role == topology.Router:
		p.addPort(a, link.MTU).Link = &vroomv1.Port_Pseudowire{Pseudowire: p.pseudowireTo(b)}
		p.addPort(b, link.MTU).Link = &vroomv1.Port_Pseudowire{Pseudowire: p.pseudowireTo(a)}
	default:
		s := p.segmentOf(link)
		for _, end := range link.Ends {
			switch end.Node.Role {
			case topology.Plain:
				s.plain = append(s.plain, end)
			case topology.Router:
				p.addPort(end, link.MTU).Link = &vroomv1.Port_Attachment{Attachment: &vroomv1.Attachment{Interface: s.name}}
			}
		}
	}
}

func (p *plan) segmentOf(link topology.Link) *segment {
	s := &segment{name: fmt.Sprintf("seg%d", len(p.segments)+1), mtu: link.MTU}
	if n := link.Ends[1].Node; n.Role == topology.Bridge {
		if i := slices.IndexFunc(p.segments, func(s *segment) bool { return s.bridge == n }); i >= 0 {
			return p.segments[i]
		}
		s.bridge = n
	}
	p.segments = append(p.segments, s)
	return s
}

func (p *plan) pseudowireTo(end topology.End) *vroomv1.Pseudowire {
	return &vroomv1.Pseudowire{Host: p.home[end.Node], Router: end.Node.Name, Port: end.Interface}
}

func (p *plan) addPort(end topology.End, mtu int) *vroomv1.Port {
	port := &vroomv1.Port{Name: end.Interface, Mac: end.MAC.String(), Mtu: uint32(mtu)}
	for _, address := range end.Addresses {
		port.Addresses = append(port.Addresses, address.String())
	}
	spec := p.specs[end.Node]
	spec.Ports = append(spec.Ports, port)
	return port
}

func (p *plan) record(binary string) record {
	r := record{Version: recordVersion, Binary: binary, Hosts: p.hosts, Cables: map[string][]string{}}
	for _, s := range p.segments {
		r.Segments = append(r.Segments, s.name)
	}
	for _, w := range p.wires {
		if w.Cable != "" {
			r.Cables[w.Cable] = append(r.Cables[w.Cable], w.nic)
		}
	}
	for _, n := range p.Nodes {
		switch n.Role {
		case topology.Plain:
			r.Plain = append(r.Plain, n.Name)
		case topology.Router:
			r.Routers = append(r.Routers, n.Name)
		}
	}
	return r
}
