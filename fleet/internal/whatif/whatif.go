// Package whatif works out what a failure would do to a fleet.
package whatif

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/risk"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
	"github.com/vroom-net/vroom/internal/suggest"
)

// Loss names what fails, all at once.
type Loss struct {
	Hosts, Sites, Links, RiskGroups []string
}

// Impact is what a loss does, once the underlay and the routers have rerouted.
type Impact struct {
	Failures []string `json:"failures"`
	// LostRouters go down with their hosts.
	LostRouters []string `json:"lost_routers"`
	Survivors   int      `json:"survivors"`
	// LostLinks join two routers that survive, and LostPorts are the cables of such routers.
	LostLinks [][2]string `json:"lost_links"`
	LostPorts []string    `json:"lost_ports"`
	// Pieces are what the survivors fall into, the largest first. It is empty if
	// all that reached each other still do. PartedPairs counts the pairs that do not.
	Pieces      [][]string `json:"pieces"`
	PartedPairs int        `json:"parted_pairs"`

	// Underlay and Pseudowires have the links whose traffic changes, the busiest first.
	Underlay    []Shift `json:"underlay"`
	Pseudowires []Shift `json:"pseudowires"`
	LostTraffic float64 `json:"lost_bits_per_second"`
	// Estimated is set if traffic had to be rerouted without a matrix to say where it goes.
	Estimated bool     `json:"estimated"`
	Notes     []string `json:"notes"`
}

// Shift is the traffic in a link's busier direction, before and after.
type Shift struct {
	Name     string  `json:"name"`
	Before   float64 `json:"before_bits_per_second"`
	After    float64 `json:"after_bits_per_second"`
	Capacity float64 `json:"capacity_bits_per_second,omitempty"`
}

// Load is the share of its capacity that a link carries afterwards, or zero if that is unknown.
func (s Shift) Load() float64 {
	if s.Capacity == 0 {
		return 0
	}
	return s.After / s.Capacity
}

// analysis holds what all failures of one state are compared with.
type analysis struct {
	*risk.Network
	state  *model.State
	labels []int     // the overlay's components
	wires  []float64 // by the overlay's arcs
	links  []float64 // by the underlay's arcs
}

func newAnalysis(s *model.State) (*analysis, error) {
	n, err := risk.NewNetwork(s)
	if err != nil {
		return nil, err
	}
	a := &analysis{Network: n, state: s, labels: n.Overlay.Components(), wires: make([]float64, 2*len(n.Overlay.Edges))}
	for i, w := range s.Wires {
		a.wires[2*i], a.wires[2*i+1] = w.AB, w.BA
	}
	a.links = a.carry(n.Underlay, a.wires, nil)
	return a, nil
}

// Assess fails if the loss names something that the fleet lacks.
func Assess(s *model.State, loss Loss) (*Impact, error) {
	a, err := newAnalysis(s)
	if err != nil {
		return nil, err
	}
	var failures []underlay.Failure
	for _, named := range []struct {
		kind  string
		names []string
	}{{underlay.Host, loss.Hosts}, {underlay.Site, loss.Sites}, {underlay.Link, loss.Links}, {underlay.Risk, loss.RiskGroups}} {
		for _, name := range named.names {
			f, err := a.find(named.kind, name)
			if err != nil {
				return nil, err
			}
			failures = append(failures, f)
		}
	}
	return a.assess(failures...), nil
}

func (a *analysis) find(kind, name string) (underlay.Failure, error) {
	if kind == underlay.Link {
		name = a.linkName(name)
	}
	var known []string
	for _, f := range a.Failures {
		if f.Kind == kind && f.Name == name {
			return f, nil
		} else if f.Kind == kind {
			known = append(known, f.Name)
		}
	}
	if known == nil {
		return underlay.Failure{}, fmt.Errorf("there is no %s %q; only an inventory can name one", kind, name)
	}
	return underlay.Failure{}, fmt.Errorf("there is no %s %q%s", kind, name, suggest.OrList(name, known))
}

// linkName lets a link go by its ends too, in either order.
func (a *analysis) linkName(name string) string {
	links := a.state.Links
	if slices.ContainsFunc(links, func(l model.Link) bool { return l.Name == name }) {
		return name
	}
	if i := slices.IndexFunc(links, func(l model.Link) bool { return l.A+"/"+l.B == name || l.B+"/"+l.A == name }); i >= 0 {
		return links[i].Name
	}
	return name
}

// damage is a state after failures.
type damage struct {
	underlay *underlay.Underlay
	overlay  *graph.Graph
	lost     []bool // by the overlay's nodes
}

func (a *analysis) assess(failures ...underlay.Failure) *Impact {
	impact := &Impact{Failures: []string{}, LostRouters: []string{}, LostLinks: [][2]string{}, LostPorts: []string{}, Notes: append([]string{}, a.state.Notes...)}
	for _, f := range failures {
		impact.Failures = append(impact.Failures, f.String())
	}
	d := damage{underlay: a.Underlay.Without(failures...), lost: make([]bool, len(a.Overlay.Hops))}
	for i, r := range a.state.Routers {
		if d.lost[i] = d.underlay.Lost(a.At[i]); d.lost[i] {
			impact.LostRouters = append(impact.LostRouters, r.Name)
			continue
		}
		impact.Survivors++
		for _, c := range r.Cables {
			if !a.connected(d.underlay, i, c) {
				impact.LostPorts = append(impact.LostPorts, r.Name+":"+c.Port)
			}
		}
	}
	edges := slices.Clone(a.Overlay.Edges)
	for i, e := range edges {
		if d.lost[e.A] || d.lost[e.B] {
			edges[i].Down = true
		} else if i < len(a.state.Wires) && !d.underlay.Reaches(a.At[e.A], a.At[e.B]) {
			edges[i].Down = true
			impact.LostLinks = append(impact.LostLinks, [2]string{a.state.Wires[i].A, a.state.Wires[i].B})
		}
	}
	d.overlay = graph.New(len(d.lost), edges)
	impact.Pieces, impact.PartedPairs = a.pieces(d)
	a.shift(d, impact)
	return impact
}

func (a *analysis) connected(u *underlay.Underlay, router int, c model.Cable) bool {
	end, _ := u.Cable(c)
	return u.Reaches(a.At[router], end)
}

func (a *analysis) pieces(d damage) (pieces [][]string, parted int) {
	labels := d.overlay.Components()
	members, survivors := make([][]string, len(labels)), make([]int, len(labels))
	for i, r := range a.state.Routers {
		if !d.lost[i] {
			members[labels[i]] = append(members[labels[i]], r.Name)
			survivors[a.labels[i]]++
		}
	}
	pieces = [][]string{}
	for label, piece := range members {
		if others := survivors[a.labels[label]] - len(piece); len(piece) > 0 && others > 0 {
			pieces, parted = append(pieces, piece), parted+len(piece)*others
		}
	}
	slices.SortStableFunc(pieces, func(a, b []string) int { return cmp.Compare(len(b), len(a)) })
	return pieces, parted / 2
}
