package graph

import "slices"

// Components labels each node with the lowest node that it is connected to.
// Each stub is a component of its own.
func (g *Graph) Components() []int {
	labels := slices.Repeat([]int{-1}, len(g.Hops))
	var stack []int
	for root := range labels {
		if labels[root] >= 0 {
			continue
		}
		labels[root] = root
		for stack = append(stack[:0], root); len(stack) > 0 && !g.Stub[root]; {
			node := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			for _, hop := range g.Hops[node] {
				if labels[hop.To] < 0 && !g.Stub[hop.To] {
					labels[hop.To] = root
					stack = append(stack, hop.To)
				}
			}
		}
	}
	return labels
}

// Blocks labels each edge with its block: a largest part of the graph that the
// loss of no single node disconnects. The method is Hopcroft and Tarjan's.
func (g *Graph) Blocks() []int {
	labels, depth := make([]int, len(g.Edges)), make([]int, len(g.Hops))
	var open []int
	var visit func(node, by int) (highest int)
	visit = func(node, by int) int {
		highest := depth[node]
		for _, hop := range g.Hops[node] {
			switch edge := hop.Arc / 2; {
			case depth[hop.To] == 0:
				mark := len(open)
				open, depth[hop.To] = append(open, edge), depth[node]+1
				reach := visit(hop.To, edge)
				if reach >= depth[node] {
					for _, member := range open[mark:] {
						labels[member] = edge
					}
					open = open[:mark]
				}
				highest = min(highest, reach)
			case edge != by && depth[hop.To] < depth[node]:
				open, highest = append(open, edge), min(highest, depth[hop.To])
			}
		}
		return highest
	}
	for root := range depth {
		if depth[root] == 0 {
			depth[root] = 1
			visit(root, -1)
		}
	}
	return labels
}
