package check

import (
	"maps"
	"math"
	"slices"
)

// cuts has what it takes to try every single failure on a placement.
type cuts struct {
	failures []*failure
	// nodes counts the routers, and the segments that several share.
	nodes  int
	blocks [][][2]int
}

type failure struct {
	nodes map[int]bool // of the underlay
	links map[int]bool
	// harmless is set if every node that is left reaches every other.
	harmless bool
	costs    map[int][]float64
}

func (f *failure) down(a arc) bool { return f.nodes[a.from] || f.nodes[a.to] || f.links[a.link] }

func (f *failure) parts(n *network, a, b int) bool {
	if f.harmless {
		return false
	}
	if f.costs[a] == nil {
		f.costs[a] = n.costsTo(a, f.down)
	}
	return math.IsInf(f.costs[a][b], 1)
}

func newCuts(j *Judge) *cuts {
	c := &cuts{nodes: len(j.Start)}
	failures := map[string]*failure{}
	of := func(name string) *failure {
		if failures[name] == nil {
			failures[name] = &failure{nodes: map[int]bool{}, links: map[int]bool{}, costs: map[int][]float64{}}
		}
		return failures[name]
	}
	for name, node := range j.network.sites {
		of("site " + name).nodes[node] = true
	}
	for i, h := range j.state.Hosts {
		if of("host " + h.Name).nodes[i] = true; h.Site != "" {
			of("site " + h.Site).nodes[i] = true
		}
	}
	for i, l := range j.state.Links {
		of("link " + l.Name).links[i] = true
		for _, group := range l.Risks {
			of("group " + group).links[i] = true
		}
	}
	for _, f := range failures {
		f.harmless, c.failures = j.allReachOneSite(f), append(c.failures, f)
	}
	var edges [][2]int
	for _, w := range j.state.Wires {
		edges = append(edges, [2]int{j.routers[w.A], j.routers[w.B]})
	}
	segments := map[string]map[int]bool{}
	for i, r := range j.state.Routers {
		for _, a := range r.Attachments {
			if segments[a.Interface] == nil {
				segments[a.Interface] = map[int]bool{}
			}
			segments[a.Interface][i] = true
		}
	}
	for _, members := range segments {
		if len(members) > 1 {
			for r := range members {
				edges = append(edges, [2]int{r, c.nodes})
			}
			c.nodes++
		}
	}
	c.blocks = blocks(c.nodes, edges)
	return c
}

func (j *Judge) allReachOneSite(f *failure) bool {
	for node := len(j.state.Hosts); node < len(j.network.forwards); node++ {
		if f.nodes[node] || len(j.network.leaving[node]) == 0 {
			continue
		}
		for other, cost := range j.network.costsTo(node, f.down) {
			if unused := len(j.network.leaving[other]) == 0; math.IsInf(cost, 1) && !f.nodes[other] && !unused {
				return false
			}
		}
		return true
	}
	return false
}

type sets []int

func newSets(n int) sets {
	s := make(sets, n)
	for i := range s {
		s[i] = i
	}
	return s
}

func (s sets) find(i int) int {
	for s[i] != i {
		s[i] = s[s[i]]
		i = s[i]
	}
	return i
}

func (s sets) unite(a, b int) { s[s.find(a)] = s.find(b) }

// blocks groups the edges that lie on a common cycle, by uniting those of each
// cycle that an edge closes in a spanning forest.
func blocks(nodes int, edges [][2]int) [][][2]int {
	touching := make([][]int, nodes)
	for i, e := range edges {
		touching[e[0]], touching[e[1]] = append(touching[e[0]], i), append(touching[e[1]], i)
	}
	across := func(edge, node int) int { return edges[edge][0] + edges[edge][1] - node }
	depth, up := make([]int, nodes), make([]int, nodes)
	for root := range nodes {
		if depth[root] > 0 {
			continue
		}
		depth[root] = 1
		for queue := []int{root}; len(queue) > 0; queue = queue[1:] {
			for _, edge := range touching[queue[0]] {
				if next := across(edge, queue[0]); depth[next] == 0 {
					depth[next], up[next], queue = depth[queue[0]]+1, edge, append(queue, next)
				}
			}
		}
	}
	cycles := newSets(len(edges))
	for i, e := range edges {
		for a, b := e[0], e[1]; a != b; a = across(up[a], a) {
			if depth[a] < depth[b] {
				a, b = b, a
			}
			cycles.unite(i, up[a])
		}
	}
	grouped := map[int][][2]int{}
	for i, e := range edges {
		grouped[cycles.find(i)] = append(grouped[cycles.find(i)], e)
	}
	return slices.Collect(maps.Values(grouped))
}

// Exposure counts for each router the single failures that cut it off in one of
// its blocks, or from one of its cables.
func (j *Judge) Exposure(p Placement) []int {
	routers, nodes := len(p), j.cuts.nodes
	exposure, pieces, size := make([]int, routers), newSets(nodes), make([]int, nodes)
	dead, cut, counted := make([]bool, nodes), make([]bool, nodes), make([]bool, nodes)
	var members []int
	for _, f := range j.cuts.failures {
		for r, h := range p {
			dead[r] = f.nodes[h]
		}
		clear(cut)
		for _, block := range j.cuts.blocks {
			members = members[:0]
			for _, e := range block {
				for _, node := range e {
					if !dead[node] && !counted[node] {
						counted[node], pieces[node], size[node], members = true, node, 0, append(members, node)
					}
				}
				if !dead[e[0]] && !dead[e[1]] && (e[1] >= routers || !f.parts(j.network, p[e[0]], p[e[1]])) {
					pieces.unite(e[0], e[1])
				}
			}
			markOutside(members, pieces, size, cut)
			for _, node := range members {
				counted[node] = false
			}
		}
		for _, flow := range j.flows {
			if r, end := flow.from.router, flow.to.node; flow.to.router < 0 && !dead[r] && !f.nodes[end] && f.parts(j.network, p[r], end) {
				cut[r] = true
			}
		}
		for r := range exposure {
			if cut[r] {
				exposure[r]++
			}
		}
	}
	return exposure
}

// markOutside marks the members that are not in a piece larger than every other.
func markOutside(members []int, pieces sets, size []int, cut []bool) {
	largest, inLargest := 0, 0
	for _, node := range members {
		size[pieces.find(node)]++
		largest = max(largest, size[pieces.find(node)])
	}
	for _, node := range members {
		if size[pieces.find(node)] == largest {
			inLargest++
		}
	}
	for _, node := range members {
		if size[pieces.find(node)] < largest || inLargest > largest {
			cut[node] = true
		}
	}
}
