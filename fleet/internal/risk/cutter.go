package risk

import (
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

// cutter finds the routers that a failure cuts off. It searches outwards from
// the edges of the damage until the searches have met, so its time depends on
// the size of the damage, and hardly on that of the network.
type cutter struct {
	network *Network
	// A node of the overlay has a vertex in each group that it belongs to.
	vertices []vertex
	ofNode   [][]int
	wires    [][2]int
	size     []int // by group

	// The rest is scratch. A mark counts if it equals round.
	round    int
	split    *underlay.Underlay
	at       []int
	groups   []int
	seeds    [][]int // by group
	lost     []int   // by group
	queue    []int
	searches []search
}

type vertex struct {
	node, group, weight int
	next                []int

	dead, seen int // marks
	search     int
}

// search is the part that has grown from one seed, and from those that it met.
type search struct{ parent, waiting, weight int }

// newCutter takes the group of each edge, and what a segment counts for in the size of a piece.
func newCutter(n *Network, groups []int, segmentWeight int) *cutter {
	count := max(len(n.Overlay.Edges), len(n.Overlay.Hops))
	c := &cutter{network: n, ofNode: make([][]int, len(n.Overlay.Hops)), size: make([]int, count), seeds: make([][]int, count), lost: make([]int, count)}
	known := map[[2]int]int{}
	find := func(node, group int) int {
		v, ok := known[[2]int{node, group}]
		if !ok {
			weight := 1
			if node >= len(n.At) {
				weight = segmentWeight
			}
			v = len(c.vertices)
			known[[2]int{node, group}] = v
			c.vertices = append(c.vertices, vertex{node: node, group: group, weight: weight})
			c.ofNode[node] = append(c.ofNode[node], v)
			c.size[group] += weight
		}
		return v
	}
	for i, e := range n.Overlay.Edges {
		if e.Down {
			continue
		}
		a, b := find(e.A, groups[i]), find(e.B, groups[i])
		c.vertices[a].next, c.vertices[b].next = append(c.vertices[a].next, b), append(c.vertices[b].next, a)
		if e.B < len(n.At) {
			c.wires = append(c.wires, [2]int{a, b})
		}
	}
	return c
}

func parted(split *underlay.Underlay, a, b int) bool {
	return a != b && a != Nowhere && b != Nowhere && !split.Reaches(a, b)
}

func (c *cutter) broken(a, b int) bool {
	a, b = c.vertices[a].node, c.vertices[b].node
	return a < len(c.at) && b < len(c.at) && parted(c.split, c.at[a], c.at[b])
}

// cut appends to routers those that a failure cuts off, given each router's
// host and each host's routers.
func (c *cutter) cut(routers []int, failure int, at []int, on [][]int) []int {
	c.round++
	c.split, c.at = c.network.splits[failure], at
	dead := c.queue[:0]
	for _, host := range c.network.Failures[failure].Hosts {
		for _, router := range on[host] {
			dead = append(dead, c.ofNode[router]...)
		}
	}
	c.queue = dead
	for _, v := range dead {
		c.vertices[v].dead = c.round
	}
	for _, v := range dead {
		for _, next := range c.vertices[v].next {
			c.sow(next)
		}
	}
	if c.split != nil {
		for _, wire := range c.wires {
			if c.broken(wire[0], wire[1]) {
				c.sow(wire[0])
				c.sow(wire[1])
			}
		}
		for router, host := range at {
			if c.network.unplugged(c.split, router, host) {
				routers = append(routers, router)
			}
		}
	}
	for _, v := range dead {
		if group := c.vertices[v].group; len(c.seeds[group]) > 0 {
			c.lost[group]++
		}
	}
	for _, group := range c.groups {
		if len(c.seeds[group]) > 1 {
			routers = c.explore(routers, c.seeds[group], c.size[group]-c.lost[group])
		}
		c.seeds[group], c.lost[group] = c.seeds[group][:0], 0
	}
	c.groups = c.groups[:0]
	slices.Sort(routers)
	return slices.Compact(routers)
}

func (c *cutter) sow(seed int) {
	v := &c.vertices[seed]
	if v.dead == c.round || v.seen == c.round {
		return
	}
	if len(c.seeds[v.group]) == 0 {
		c.groups = append(c.groups, v.group)
	}
	v.seen, v.search = c.round, len(c.seeds[v.group])
	c.seeds[v.group] = append(c.seeds[v.group], seed)
}

func (c *cutter) root(s int) int {
	for c.searches[s].parent != s {
		c.searches[s].parent = c.searches[c.searches[s].parent].parent
		s = c.searches[s].parent
	}
	return s
}

// explore appends the routers that are cut off in one group, of which alive survive.
func (c *cutter) explore(routers, seeds []int, alive int) []int {
	c.queue, c.searches = append(c.queue[:0], seeds...), c.searches[:0]
	for i, seed := range seeds {
		c.searches = append(c.searches, search{i, 1, c.vertices[seed].weight})
	}
	growing, rest := len(seeds), alive
	largest, main := 0, -1 // of the pieces that are complete; main is -1 in a tie
	// The last search need not finish once it is certain to be the largest.
	for head := 0; growing > 1 || growing == 1 && rest <= largest; head++ {
		s := c.root(c.vertices[c.queue[head]].search)
		growing -= c.expand(c.queue[head], s)
		piece := &c.searches[s]
		if piece.waiting--; piece.waiting > 0 {
			continue
		}
		growing, rest = growing-1, rest-piece.weight
		if piece.weight > largest {
			largest, main = piece.weight, s
		} else if piece.weight == largest {
			main = -1
		}
	}
	if rest == alive {
		return routers
	}
	for _, i := range c.queue {
		v := &c.vertices[i]
		if s := c.root(v.search); c.searches[s].waiting == 0 && (growing == 1 || s != main) && v.node < len(c.at) {
			routers = append(routers, v.node)
		}
	}
	return routers
}

// expand grows the search s by a vertex's neighbours, and returns how many others it absorbed.
func (c *cutter) expand(from, s int) (met int) {
	own := &c.searches[s]
	for _, next := range c.vertices[from].next {
		v := &c.vertices[next]
		if v.dead == c.round || c.split != nil && c.broken(from, next) {
			continue
		}
		if v.seen != c.round {
			v.seen, v.search, c.queue = c.round, s, append(c.queue, next)
			own.waiting, own.weight = own.waiting+1, own.weight+v.weight
		} else if other := &c.searches[c.root(v.search)]; other != own {
			other.parent, own.waiting, own.weight = s, own.waiting+other.waiting, own.weight+other.weight
			met++
		}
	}
	return met
}
