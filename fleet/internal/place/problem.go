// Package place decides where routers run, and in which order they get there.
//
// A problem is a state in numbers. A layout is one placement of its routers,
// whose loads and score follow each change in time that does not grow with the
// fleet. A search improves a layout, and a sequence finds the steps to it.
package place

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/risk"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

const nowhere = risk.Nowhere

// What a router takes of its host.
const (
	slots = iota
	routes
	memory
	throughput
	resources
)

// Amounts are whole numbers, so that taking a router away undoes placing it exactly.
type amounts [resources]int64

// problem holds what does not change while routers move.
type problem struct {
	*risk.Network
	state   *model.State
	options model.Options
	weights model.Weights

	hosts   []host
	routers []router
	flows   []flow
	arcs    []limit
	scale   scale
	// spares is the number of hosts that should be empty, and leastSpares the
	// number that must.
	spares, leastSpares int
	// standby is what the cheapest host costs as a spare.
	standby float64
	// holdCuts forbids new cuts, and holdCrowds a host to gather most routers.
	holdCuts, holdCrowds bool
}

type host struct {
	limits [resources]limit
	// crowd is the most routers that it may run without being a single point of failure.
	crowd int64
	// per is the load that one unit of each resource makes.
	per [resources]float64
	// share is its part of the fleet's capacity.
	share float64
	// idle and busy are what it costs when on, and on top for each unit of its meter.
	idle, busy float64
	meter      int
	// site is a number of its own for a host without one.
	site   int
	class  int
	needed string
	closed string // why it takes no router
}

type router struct {
	needs amounts
	// size compares routers by their scarcest need.
	size         float64
	origin, home int
	pinned       string
	leaves       bool // it may not stay at its origin
	flows        []int
	cables       []int // the nodes where they end
	rivals       []rival
	twins        []twin
	// fits remembers for each host whether the router can run there.
	fits []verdict
	// barred has the hosts to which no order of moves was found, and why.
	barred map[int]model.Violation
}

// flow is a wire, or a cable if b is nowhere.
type flow struct {
	a, b, node int
	port       string // a's
	ab, ba     float64
	// base is the delay at home. A stretch over soft is to be mended, and one over hard is refused.
	base, soft, hard float64
}

// rival is a router's primary or backup.
type rival struct {
	router int
	site   bool
}

// twin is another neighbour of a router's neighbour, which would miss them both.
type twin struct {
	router int
	weight float64
}

// limit bounds a load. What is wrong already need not be mended, but must not get worse.
type limit struct {
	// capacity is zero if it is unknown.
	capacity int64
	// A load over soft is to be mended, and one over hard is refused. One up to
	// peak may last for a migration.
	soft, hard, peak int64
}

// newLimit tolerates a load that has taken up to half of the headroom, so that
// a small rise in traffic does not undo the plan before.
func newLimit(capacity float64, load int64, headroom float64) limit {
	if capacity <= 0 {
		return limit{0, math.MaxInt64, math.MaxInt64, math.MaxInt64}
	}
	l := limit{capacity: max(1, int64(capacity)), soft: int64(math.Round(capacity * (1 - headroom)))}
	l.hard, l.peak = max(l.soft, load), max(l.capacity, load)
	if float64(load) <= capacity*(1-headroom/2) {
		l.soft = l.hard
	}
	return l
}

// newProblem sets no limits yet: they depend on the loads, which newLayout finds.
func newProblem(s *model.State, o model.Options, weights model.Weights) (*problem, error) {
	network, err := risk.NewNetwork(s)
	if err != nil {
		return nil, err
	}
	p := &problem{Network: network, state: s, options: o, weights: weights.Normal(), hosts: make([]host, len(s.Hosts)), routers: make([]router, len(s.Routers))}
	p.addHosts()
	p.addRouters()
	if err := p.addFlows(); err != nil {
		return nil, err
	}
	p.addTwins()
	p.setScale()
	return p, nil
}

func (p *problem) addHosts() {
	classes := map[string]int{}
	for i := range p.hosts {
		h, from := &p.hosts[i], &p.state.Hosts[i]
		if h.site = p.Underlay.SiteOf[i]; h.site < 0 {
			h.site = i
		}
		class := fmt.Sprint(from.Platform, slices.Sorted(slices.Values(from.CPUFeatures)))
		if _, known := classes[class]; !known {
			classes[class] = i
		}
		h.class = classes[class]
		if h.needed = from.AlwaysOn; from.Transit {
			h.needed = "it forwards the underlay's packets"
		}
		switch {
		case from.Status == model.Silent:
			h.closed = "its agent does not answer"
		case from.Status == model.Cordoned, from.Status == model.Asleep && !p.options.Wake:
			h.closed = "it is " + string(from.Status)
		}
	}
}

func (p *problem) addRouters() {
	type kind struct {
		class, mtu            int
		dataplane, interfaces string
	}
	fits := map[kind][]verdict{}
	for i := range p.routers {
		r, from := &p.routers[i], &p.state.Routers[i]
		r.needs = amounts{1, from.Routes, from.Memory, int64(math.Round(from.Traffic))}
		r.origin, r.home, r.pinned = p.At[i], p.At[i], from.Pinned
		if home, ok := p.Underlay.Host(from.Home); ok {
			r.home = home
		}
		if p.state.Hosts[r.origin].Status == model.Silent {
			r.pinned = cmp.Or(r.pinned, "the agent of its host does not answer")
		}
		k := kind{class: p.hosts[r.origin].class, mtu: from.MTU, dataplane: from.Dataplane}
		for _, a := range from.Attachments {
			k.interfaces += a.Interface + " "
		}
		if fits[k] == nil {
			fits[k] = make([]verdict, len(p.hosts))
		}
		r.fits = fits[k]
		for _, name := range from.BackupFor {
			if j, ok := p.Routers[name]; ok && j != i {
				r.rivals = append(r.rivals, rival{j, from.OtherSite})
				p.routers[j].rivals = append(p.routers[j].rivals, rival{i, from.OtherSite})
			}
		}
	}
	for name, hosts := range p.options.Forbid {
		for hostName, reason := range hosts {
			r, isRouter := p.Routers[name]
			if h, isHost := p.Underlay.Host(hostName); isRouter && isHost {
				p.bar(r, h, model.Violation{Constraint: model.Refused, Reason: reason})
			}
		}
	}
}

func (p *problem) addFlows() error {
	for i, w := range p.state.Wires {
		if e := p.Overlay.Edges[i]; e.A != e.B {
			p.flows = append(p.flows, flow{a: e.A, b: e.B, port: w.APort, ab: w.AB, ba: w.BA})
		}
	}
	for i, r := range p.state.Routers {
		for _, c := range r.Cables {
			node, _ := p.Underlay.Cable(c)
			p.flows = append(p.flows, flow{a: i, b: nowhere, node: node, port: c.Port, ab: c.Out, ba: c.In})
			p.routers[i].cables = append(p.routers[i].cables, node)
			if c.Host != "" {
				p.hosts[node].needed = fmt.Sprintf("it has the cable of %s:%s", r.Name, c.Port)
			}
		}
	}
	homes := make([]int, len(p.routers))
	for i := range homes {
		homes[i] = p.routers[i].home
	}
	for i := range p.flows {
		f := &p.flows[i]
		a, b := f.ends(p.At)
		if !p.Underlay.Reaches(a, b) {
			return fmt.Errorf("the underlay has no path from %s to %s, which %s needs; add the missing link to the inventory, or mark a host between them as transit",
				p.Underlay.Names[a], p.Underlay.Names[b], p.flowName(f))
		}
		if homeA, homeB := f.ends(homes); p.Underlay.Reaches(homeA, homeB) {
			f.base = p.Underlay.Delay(homeA, homeB)
		}
		f.soft = math.Inf(1)
		for _, r := range []int{f.a, f.b} {
			if r == nowhere {
				continue
			}
			p.routers[r].flows = append(p.routers[r].flows, i)
			if most := p.state.Routers[r].MaxStretch; most != nil {
				f.soft = min(f.soft, underlay.Milliseconds(*most)+nanosecond)
			}
		}
		f.hard = max(f.soft, p.Underlay.Delay(a, b)-f.base+nanosecond)
	}
	return nil
}

// nanosecond absorbs the rounding in a sum of delays.
const nanosecond = 1e-6

func (f *flow) ends(at []int) (a, b int) {
	if f.b == nowhere {
		return at[f.a], f.node
	}
	return at[f.a], at[f.b]
}

// other returns the router at the far end from r, or nowhere.
func (f *flow) other(r int) int { return f.a + f.b - r }

func (p *problem) flowName(f *flow) string {
	if f.b == nowhere {
		return fmt.Sprintf("the cable of %s:%s", p.routerName(f.a), f.port)
	}
	return fmt.Sprintf("the link between %s and %s", p.routerName(f.a), p.routerName(f.b))
}

// small problems can afford a more thorough search.
func (p *problem) small() bool { return len(p.routers) <= 60 }

func (p *problem) routerName(r int) string { return p.state.Routers[r].Name }
func (p *problem) hostName(h int) string   { return p.state.Hosts[h].Name }

// addTwins gives each router's pairs of neighbours a weight of 1 in all.
func (p *problem) addTwins() {
	const most = 8 // a router with more neighbours depends on no two of them
	for i := range p.routers {
		var neighbours []int
		for _, f := range p.routers[i].flows {
			if other := p.flows[f].other(i); other != nowhere {
				neighbours = append(neighbours, other)
			}
		}
		slices.Sort(neighbours)
		if neighbours = slices.Compact(neighbours); len(neighbours) > most {
			continue
		}
		for _, a := range neighbours {
			for _, b := range neighbours {
				if a != b {
					p.routers[a].twins = append(p.routers[a].twins, twin{b, 2 / float64(len(neighbours)*(len(neighbours)-1))})
				}
			}
		}
	}
}
