package check

import (
	"maps"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// network has a node for each host, in order, then one for each site, and one for the fabric.
type network struct {
	sites    map[string]int
	forwards []bool
	arcs     []arc
	leaving  [][]int
	costs    [][]float64 // by destination
	paths    [][]*path
}

type arc struct {
	name                    string
	from, to                int
	link                    int // in the state, or -1
	metric, delay, capacity float64
}

type path struct {
	parts []part
	delay float64
}

type part struct {
	arc   int
	share float64
}

func (p *path) on(arc int) float64 {
	if i := slices.IndexFunc(p.parts, func(p part) bool { return p.arc == arc }); i >= 0 {
		return p.parts[i].share
	}
	return 0
}

func newNetwork(s *model.State) *network {
	n := &network{sites: map[string]int{}}
	hosts := map[string]int{}
	for i, h := range s.Hosts {
		hosts[h.Name], n.forwards = i, append(n.forwards, h.Transit)
	}
	site := func(name string) int {
		if n.sites[name] == 0 {
			n.sites[name], n.forwards = len(n.forwards), append(n.forwards, true)
		}
		return n.sites[name]
	}
	for _, h := range s.Hosts {
		if h.Site != "" {
			site(h.Site)
		}
	}
	linked := map[int]bool{}
	node := func(name string) int {
		if h, ok := hosts[name]; ok && n.sites[name] == 0 {
			linked[h] = true
			return h
		}
		return site(name)
	}
	for i, l := range s.Links {
		metric := l.Metric
		if metric == 0 {
			metric = math.Max(1, math.Floor(float64(l.Delay)/1000))
		}
		n.join(arc{l.Name, node(l.A), node(l.B), i, metric, l.Delay.Seconds() * 1000, l.Capacity})
	}
	fabric := len(n.forwards)
	n.forwards = append(n.forwards, true)
	for i, h := range s.Hosts {
		if len(s.Links) == 0 {
			n.join(arc{h.Name + "'s uplink", i, fabric, -1, 1, 0, h.Uplink})
		} else if !linked[i] {
			n.join(arc{h.Name + "'s uplink", i, n.sites[h.Site], -1, 1, 0, h.Uplink})
		}
	}
	for _, node := range slices.Sorted(maps.Values(n.sites)) {
		if len(s.Links) == 0 {
			n.join(arc{"the fabric", node, fabric, -1, 1, 0, 0})
		}
	}
	n.leaving, n.costs, n.paths = make([][]int, len(n.forwards)), make([][]float64, len(n.forwards)), make([][]*path, len(n.forwards))
	for i, a := range n.arcs {
		n.leaving[a.from] = append(n.leaving[a.from], i)
	}
	return n
}

func (n *network) join(a arc) {
	back := a
	back.from, back.to = a.to, a.from
	n.arcs = append(n.arcs, a, back)
}

// costsTo is Bellman and Ford's method.
func (n *network) costsTo(to int, down func(arc) bool) []float64 {
	costs := slices.Repeat([]float64{math.Inf(1)}, len(n.forwards))
	costs[to] = 0
	for changed := true; changed; {
		changed = false
		for _, a := range n.arcs {
			if (a.to == to || n.forwards[a.to]) && costs[a.to]+a.metric < costs[a.from] && (down == nil || !down(a)) {
				costs[a.from], changed = costs[a.to]+a.metric, true
			}
		}
	}
	return costs
}

// path returns nil if there is none.
func (n *network) path(from, to int) *path {
	if n.costs[to] == nil {
		n.costs[to], n.paths[to] = n.costsTo(to, nil), make([]*path, len(n.forwards))
		n.paths[to][to] = &path{}
	}
	costs := n.costs[to]
	if n.paths[to][from] != nil || math.IsInf(costs[from], 1) {
		return n.paths[to][from]
	}
	best := slices.DeleteFunc(slices.Clone(n.leaving[from]), func(i int) bool {
		a := n.arcs[i]
		return a.to != to && !n.forwards[a.to] || costs[a.to]+a.metric > costs[from]+1e-6
	})
	p, shares := &path{}, map[int]float64{}
	for _, i := range best {
		rest := n.path(n.arcs[i].to, to)
		p.delay = max(p.delay, n.arcs[i].delay+rest.delay)
		shares[i] += 1 / float64(len(best))
		for _, part := range rest.parts {
			shares[part.arc] += part.share / float64(len(best))
		}
	}
	for _, i := range slices.Sorted(maps.Keys(shares)) {
		p.parts = append(p.parts, part{i, shares[i]})
	}
	n.paths[to][from] = p
	return p
}

func (n *network) send(loads []float64, from, to int, rate float64) {
	if from == Unplaced || to == Unplaced || rate == 0 {
		return
	}
	if p := n.path(from, to); p != nil {
		for _, part := range p.parts {
			loads[part.arc] += rate * part.share
		}
	}
}
