package partition

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// backbone is a random tree with half as many edges again, some of them parallel.
func backbone(random *rand.Rand, nodes int) (edges [][2]int) {
	order := random.Perm(nodes)
	for i := 1; i < nodes; i++ {
		edges = append(edges, [2]int{order[i], order[random.IntN(i)]})
	}
	for range nodes / 2 {
		edges = append(edges, [2]int(random.Perm(nodes)))
	}
	return edges
}

func roundRobin(nodes, parts int) []int {
	part := make([]int, nodes)
	for i := range part {
		part[i] = i % parts
	}
	return part
}

func isBalanced(part []int, parts int) bool {
	sizes := make([]int, parts)
	for _, p := range part {
		sizes[p]++
	}
	return slices.Max(sizes)-slices.Min(sizes) <= 1
}

// leastCut tries every way to go on from the nodes that have a part.
func leastCut(nodes int, edges [][2]int, parts int, part []int) int {
	least := len(edges)
	if len(part) == nodes {
		if isBalanced(part, parts) {
			return Cut(edges, part)
		}
		return least
	}
	for p := range min(parts, slices.Max(part)+2) {
		least = min(least, leastCut(nodes, edges, parts, append(part, p)))
	}
	return least
}

func TestAsGoodAsExhaustiveSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 0))
	var ours, naive int
	for range 100 {
		nodes, parts := 2+random.IntN(10), 1+random.IntN(4)
		edges := backbone(random, nodes)
		part := Balanced(nodes, edges, parts)
		cut := Cut(edges, part)
		if want := leastCut(nodes, edges, parts, make([]int, 1, nodes)); cut != want || !isBalanced(part, parts) {
			t.Errorf("%v in %d parts: %v cuts %d edges; the best balanced cut has %d", edges, parts, part, cut, want)
		}
		ours, naive = ours+cut, naive+Cut(edges, roundRobin(nodes, parts))
	}
	t.Logf("%d edges cross, and %d by round robin", ours, naive)
}

func TestLargeGraphs(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 0))
	edges := backbone(random, 100)
	part := Balanced(100, edges, 7)
	ours, naive := Cut(edges, part), Cut(edges, roundRobin(100, 7))
	t.Logf("%d of %d edges cross, and %d by round robin", ours, len(edges), naive)
	if ours > naive/2 || !isBalanced(part, 7) || !slices.Equal(part, Balanced(100, edges, 7)) {
		t.Errorf("%v is not under half of round robin's cut, balanced, and the same each time", part)
	}

	// Two straight cuts of 8 edges are the best way to quarter a square grid.
	const side = 8
	at, grid := random.Perm(side*side), [][2]int{}
	for i := range side {
		for j := range side - 1 {
			grid = append(grid, [2]int{at[i*side+j], at[i*side+j+1]}, [2]int{at[j*side+i], at[(j+1)*side+i]})
		}
	}
	if cut := Cut(grid, Balanced(side*side, grid, 4)); cut != 2*side {
		t.Errorf("%d of the grid's edges cross, want %d", cut, 2*side)
	}
}
