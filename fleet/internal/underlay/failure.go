package underlay

import (
	"maps"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
)

// The kinds of failure.
const (
	Host = "host"
	Site = "site"
	Link = "link"
	Risk = "risk-group"
)

// Failure is the loss of a host, a site with its hosts, a link or a shared-risk group.
type Failure struct {
	Kind, Name string
	// Hosts are the nodes whose routers it takes down.
	Hosts []int

	sites, links []int
}

func (f Failure) String() string { return f.Kind + " " + f.Name }

// Failures lists every single failure, beginning with those of the hosts, in
// order. An uplink fails only with its host.
func (u *Underlay) Failures() []Failure {
	var failures []Failure
	members := map[int][]int{}
	for host, site := range u.SiteOf {
		failures = append(failures, Failure{Kind: Host, Name: u.Names[host], Hosts: []int{host}})
		members[site] = append(members[site], host)
	}
	for _, site := range slices.Sorted(maps.Values(u.sites)) {
		failures = append(failures, Failure{Kind: Site, Name: u.Names[site], Hosts: members[site], sites: []int{site}})
	}
	groups := map[string][]int{}
	for i, l := range u.Links[:u.declared] {
		failures = append(failures, Failure{Kind: Link, Name: l.Name, links: []int{i}})
		for _, risk := range l.Risks {
			groups[risk] = append(groups[risk], i)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		failures = append(failures, Failure{Kind: Risk, Name: name, links: groups[name]})
	}
	return failures
}

// Without returns the underlay that failures leave, once it has rerouted.
func (u *Underlay) Without(failures ...Failure) *Underlay {
	left := *u
	left.dead = slices.Clone(u.dead)
	edges := slices.Clone(u.core.Edges)
	for _, f := range failures {
		for _, node := range slices.Concat(f.Hosts, f.sites) {
			left.dead[node] = true
			for _, hop := range u.core.Hops[node] {
				edges[hop.Arc/2].Down = true
			}
		}
		for _, link := range f.links {
			edges[link].Down = true
		}
	}
	left.core = graph.New(len(u.Names), edges)
	left.core.Stub = u.core.Stub
	left.findZones()
	return &left
}

// Split returns what a failure leaves if those of the nodes that survive it may
// be out of each other's reach, and otherwise nil.
func (u *Underlay) Split(f Failure, nodes []int) *Underlay {
	if u.declared == 0 || f.Kind == Host && (u.gate[f.Hosts[0]] != f.Hosts[0] || u.core.Stub[f.Hosts[0]]) {
		return nil
	}
	left := u.Without(f)
	var common []int
	first := true
	for _, node := range nodes {
		if left.dead[node] {
			continue
		}
		zones := left.zones[u.gate[node]]
		if first {
			common, first = slices.Clone(zones), false
		}
		if common = slices.DeleteFunc(common, func(zone int) bool { return !slices.Contains(zones, zone) }); len(common) == 0 {
			return left
		}
	}
	return nil
}

// Lost reports whether a failure has taken the node.
func (u *Underlay) Lost(node int) bool { return u.dead[node] }
