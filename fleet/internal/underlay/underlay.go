// Package underlay works out how packets get from host to host, with all links
// working and after a failure.
package underlay

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Underlay is a graph whose nodes are the state's hosts, in order, and then its sites.
type Underlay struct {
	// Names has each node's.
	Names []string
	// SiteOf has the node of each host's site, or -1.
	SiteOf []int
	// Links are those of the state, and then the uplinks whose capacity is
	// known. A link's arcs are numbered as in package graph.
	Links []model.Link

	hosts, sites map[string]int
	declared     int   // how many of Links are the state's
	gate         []int // for each node, itself or the site that it hangs on
	uplink       []int // for each node, its arc to the gate, or -1
	dead         []bool
	core         *graph.Graph // joins the gates
	routes       [][]*graph.Route
	zones        [][]int // two gates reach each other if they have one in common
}

// New fails if a host has no place in an underlay that has links.
func New(s *model.State) (*Underlay, error) {
	u := &Underlay{Names: s.HostNames(), Links: slices.Clone(s.Links), declared: len(s.Links), hosts: map[string]int{}, sites: map[string]int{}}
	for i, h := range s.Hosts {
		u.hosts[h.Name] = i
		u.SiteOf = append(u.SiteOf, -1)
		if h.Site != "" {
			u.SiteOf[i] = u.addSite(h.Site)
		}
	}
	edges := make([]graph.Edge, len(s.Links))
	for i, l := range s.Links {
		metric := cmp.Or(l.Metric, float64(max(1, l.Delay.Microseconds())))
		edges[i] = graph.Edge{A: u.end(l.A), B: u.end(l.B), Metric: metric, Delay: Milliseconds(l.Delay)}
	}
	fabric := -1
	if len(s.Links) == 0 {
		fabric = len(u.Names)
		u.Names = append(u.Names, "the fabric")
	}
	u.core = graph.New(len(u.Names), edges)
	u.dead = make([]bool, len(u.Names))
	u.uplink = slices.Repeat([]int{-1}, len(u.Names))
	for node := range u.Names {
		gate, isHost := node, node < len(s.Hosts)
		switch {
		case fabric >= 0:
			gate = fabric
		case len(u.core.Hops[node]) > 0:
			u.core.Stub[node] = isHost && !s.Hosts[node].Transit
		case isHost && u.SiteOf[node] < 0:
			return nil, fmt.Errorf("%s has no place in the underlay; give it a site or a link in the inventory", u.Names[node])
		case isHost:
			gate = u.SiteOf[node]
		}
		u.gate = append(u.gate, gate)
		if isHost && gate != node && s.Hosts[node].Uplink > 0 {
			u.uplink[node] = 2 * len(u.Links)
			u.Links = append(u.Links, model.Link{Name: u.Names[node] + "/uplink", A: u.Names[node], B: u.Names[gate], Capacity: s.Hosts[node].Uplink})
		}
	}
	u.findZones()
	return u, nil
}

// Milliseconds converts to the unit of delays here.
func Milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func (u *Underlay) addSite(name string) int {
	if _, known := u.sites[name]; !known {
		u.sites[name] = len(u.Names)
		u.Names = append(u.Names, name)
	}
	return u.sites[name]
}

func (u *Underlay) end(name string) int {
	_, isSite := u.sites[name]
	if node, isHost := u.hosts[name]; isHost && !isSite {
		return node
	}
	return u.addSite(name)
}

// Host returns a host's node.
func (u *Underlay) Host(name string) (node int, ok bool) {
	node, ok = u.hosts[name]
	return node, ok
}

// Cable returns the node where a cable ends.
func (u *Underlay) Cable(c model.Cable) (node int, ok bool) {
	if c.Host != "" {
		return u.Host(c.Host)
	}
	node, ok = u.sites[c.Site]
	return node, ok
}

func (u *Underlay) findZones() {
	labels := u.core.Components()
	u.zones = make([][]int, len(labels))
	u.routes = make([][]*graph.Route, len(labels))
	for node := range labels {
		if !u.core.Stub[node] {
			u.zones[node] = labels[node : node+1]
			continue
		}
		for _, hop := range u.core.Hops[node] {
			zone := labels[hop.To]
			if u.core.Stub[hop.To] {
				zone = len(labels) + hop.Arc/2
			}
			u.zones[node] = append(u.zones[node], zone)
		}
	}
}

// Reaches reports whether there is a path between two nodes.
func (u *Underlay) Reaches(a, b int) bool {
	if u.dead[a] || u.dead[b] {
		return false
	}
	a, b = u.gate[a], u.gate[b]
	for _, zone := range u.zones[a] {
		if slices.Contains(u.zones[b], zone) {
			return true
		}
	}
	return a == b
}

func (u *Underlay) route(a, b int) *graph.Route {
	a, b = u.gate[a], u.gate[b]
	if u.routes[a] == nil {
		u.routes[a] = make([]*graph.Route, len(u.gate))
	}
	if u.routes[a][b] == nil {
		u.routes[a][b] = u.core.Route(a, b)
	}
	return u.routes[a][b]
}

// Delay is in milliseconds, between two nodes that reach each other.
func (u *Underlay) Delay(a, b int) float64 {
	if u.gate[a] == u.gate[b] {
		return 0
	}
	return u.route(a, b).Delay
}

// Path appends to shares the arcs from one node to another that it reaches.
func (u *Underlay) Path(shares []graph.Share, from, to int) []graph.Share {
	if from == to {
		return shares
	}
	if arc := u.uplink[from]; arc >= 0 {
		shares = append(shares, graph.Share{Arc: arc, Part: 1})
	}
	if u.gate[from] != u.gate[to] {
		shares = append(shares, u.route(from, to).Shares...)
	}
	if arc := u.uplink[to]; arc >= 0 {
		shares = append(shares, graph.Share{Arc: arc + 1, Part: 1})
	}
	return shares
}

// Neighbourhoods lists for each host at least n hosts that are the fewest hops
// away, or all that it reaches. Hosts on one site share a list.
func (u *Underlay) Neighbourhoods(n int) [][]int {
	behind := make([][]int, len(u.gate))
	for host := range u.SiteOf {
		behind[u.gate[host]] = append(behind[u.gate[host]], host)
	}
	lists, seenFrom := make([][]int, len(u.SiteOf)), slices.Repeat([]int{-1}, len(u.gate))
	for gate, hosts := range behind {
		if len(hosts) == 0 {
			continue
		}
		var near []int
		seenFrom[gate] = gate
		for queue := []int{gate}; len(queue) > 0 && len(near) < n; queue = queue[1:] {
			near = append(near, behind[queue[0]]...)
			for _, hop := range u.core.Hops[queue[0]] {
				if seenFrom[hop.To] != gate {
					seenFrom[hop.To], queue = gate, append(queue, hop.To)
				}
			}
		}
		for _, host := range hosts {
			lists[host] = near
		}
	}
	return lists
}
