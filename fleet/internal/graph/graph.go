// Package graph routes over networks whose links carry traffic both ways, as an
// IGP does, and finds their weak spots.
package graph

import (
	"cmp"
	"container/heap"
	"math"
	"slices"
)

// Edge joins two nodes. Its arc from A to B is numbered twice its index, and
// the arc back one more.
type Edge struct {
	A, B int
	// Metric is above zero.
	Metric float64
	Delay  float64
	Down   bool
}

// Hop is an arc, as seen from the node that it leaves.
type Hop struct{ Arc, To int }

// Graph is a network. It is not for concurrent use.
type Graph struct {
	Edges []Edge
	// Hops lists the arcs that leave each node, without those that are down.
	Hops [][]Hop
	// Stub marks the nodes that forward nothing for others.
	Stub []bool

	trees []*tree
}

// New returns a graph of the nodes from 0 up to nodes.
func New(nodes int, edges []Edge) *Graph {
	g := &Graph{Edges: edges, Hops: make([][]Hop, nodes), Stub: make([]bool, nodes), trees: make([]*tree, nodes)}
	for i, e := range edges {
		if !e.Down {
			g.Hops[e.A] = append(g.Hops[e.A], Hop{2 * i, e.B})
			g.Hops[e.B] = append(g.Hops[e.B], Hop{2*i + 1, e.A})
		}
	}
	return g
}

// Share is the part of a flow that takes an arc.
type Share struct {
	Arc  int
	Part float64
}

// Route is how a flow crosses the graph.
type Route struct {
	Shares []Share
	// Delay is that of the slowest path.
	Delay float64
}

// Route splits a flow evenly at each node among the next hops of least cost. It
// returns nil if there is no path.
func (g *Graph) Route(from, to int) *Route {
	t := g.tree(to)
	if math.IsInf(t.cost[from], 1) {
		return nil
	}
	type visit struct {
		node        int
		part, delay float64
	}
	route := &Route{}
	for front := []visit{{from, 1, 0}}; ; {
		// No other node of the front sends to the farthest.
		v := slices.MaxFunc(front, func(a, b visit) int { return cmp.Compare(t.cost[a.node], t.cost[b.node]) })
		if v.node == to {
			route.Delay = v.delay
			return route
		}
		front = slices.DeleteFunc(front, func(o visit) bool { return o.node == v.node })
		next := g.nextHops(t, v.node, nil)
		for _, hop := range next {
			part, delay := v.part/float64(len(next)), v.delay+g.Edges[hop.Arc/2].Delay
			route.Shares = append(route.Shares, Share{hop.Arc, part})
			if i := slices.IndexFunc(front, func(o visit) bool { return o.node == hop.To }); i >= 0 {
				front[i].part, front[i].delay = front[i].part+part, max(front[i].delay, delay)
			} else {
				front = append(front, visit{hop.To, part, delay})
			}
		}
	}
}

// Gather routes to one node what each node has for it, and adds that to the
// arcs' loads. What has no path stays in supply.
func (g *Graph) Gather(to int, supply, loads []float64) {
	t := g.dijkstra(to)
	var next []Hop
	for _, node := range slices.Backward(t.order[1:]) {
		if supply[node] == 0 {
			continue
		}
		next = g.nextHops(t, node, next[:0])
		for _, hop := range next {
			part := supply[node] / float64(len(next))
			loads[hop.Arc] += part
			supply[hop.To] += part
		}
		supply[node] = 0
	}
	supply[to] = 0
}

// tree holds the least costs to its root, and the nodes that reach it, nearest first.
type tree struct {
	cost  []float64
	order []int
}

func (g *Graph) tree(root int) *tree {
	if g.trees[root] == nil {
		g.trees[root] = g.dijkstra(root)
	}
	return g.trees[root]
}

func (g *Graph) nextHops(t *tree, node int, hops []Hop) []Hop {
	const rounding = 1 + 1e-12
	for _, hop := range g.Hops[node] {
		onward := t.cost[hop.To]
		if (!g.Stub[hop.To] || hop.To == t.order[0]) && onward < t.cost[node] && onward+g.Edges[hop.Arc/2].Metric <= t.cost[node]*rounding {
			hops = append(hops, hop)
		}
	}
	return hops
}

func (g *Graph) dijkstra(root int) *tree {
	t := &tree{cost: slices.Repeat([]float64{math.Inf(1)}, len(g.Hops))}
	t.cost[root] = 0
	for q := (&queue{{root, 0}}); q.Len() > 0; {
		near := heap.Pop(q).(reached)
		if near.cost > t.cost[near.node] {
			continue
		}
		t.order = append(t.order, near.node)
		if g.Stub[near.node] && near.node != root {
			continue
		}
		for _, hop := range g.Hops[near.node] {
			if cost := near.cost + g.Edges[hop.Arc/2].Metric; cost < t.cost[hop.To] {
				t.cost[hop.To] = cost
				heap.Push(q, reached{hop.To, cost})
			}
		}
	}
	return t
}

type reached struct {
	node int
	cost float64
}

type queue []reached

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].cost < q[j].cost }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)        { *q = append(*q, x.(reached)) }

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
