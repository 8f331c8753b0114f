// Package partition cuts a graph into parts of equal size, so that few edges cross.
//
// Every node weighs the same: Dimitropoulos and Riley found that weighing
// routers by their degree gives worse cuts, and slower runs.
package partition

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	attempts     = 8
	stepsPerNode = 1000
	// A swap that cuts one more edge is taken at first about one time in three,
	// and in the end next to never.
	hot, cold = 0.9, 0.1
)

// Balanced returns each node's part. The sizes of parts differ by one at most,
// and they are numbered in the order of their first nodes. An edge joins two
// different nodes. The same input gives the same answer.
func Balanced(nodes int, edges [][2]int, parts int) []int {
	s := search{neighbours: make([][]int, nodes), random: rand.New(rand.NewPCG(1, 1))}
	for _, e := range edges {
		s.neighbours[e[0]] = append(s.neighbours[e[0]], e[1])
		s.neighbours[e[1]] = append(s.neighbours[e[1]], e[0])
	}
	s.part = make([]int, nodes)
	for i := range s.part {
		s.part[i] = i % parts
	}
	if parts == 1 || parts >= nodes {
		return s.part
	}
	s.cut = Cut(edges, s.part)
	s.best, s.bestCut = slices.Clone(s.part), s.cut
	for range attempts {
		s.anneal()
	}
	number := map[int]int{}
	for i, part := range s.best {
		if _, seen := number[part]; !seen {
			number[part] = len(number)
		}
		s.best[i] = number[part]
	}
	return s.best
}

// Cut counts the edges whose ends are in different parts.
func Cut(edges [][2]int, part []int) (cut int) {
	for _, e := range edges {
		if part[e[0]] != part[e[1]] {
			cut++
		}
	}
	return cut
}

// search swaps pairs of nodes, which keeps the parts' sizes.
type search struct {
	neighbours   [][]int
	random       *rand.Rand
	part, best   []int
	cut, bestCut int
}

func (s *search) anneal() {
	steps := stepsPerNode * len(s.part)
	temperature, cooling := hot, math.Pow(cold/hot, 1/float64(steps))
	for range steps {
		temperature *= cooling
		a, b := s.pair()
		partA, partB := s.part[a], s.part[b]
		if partA == partB {
			continue
		}
		more := s.move(a, partB) + s.move(b, partA)
		if more > 0 && float64(more) > temperature*s.random.ExpFloat64() {
			s.part[a], s.part[b] = partA, partB
		} else if s.cut += more; s.cut < s.bestCut {
			s.bestCut = s.cut
			copy(s.best, s.part)
		}
	}
}

// pair favours swaps that take a to the part of one of its neighbours, since in
// a large graph few others gain anything.
func (s *search) pair() (a, b int) {
	a, b = s.random.IntN(len(s.part)), s.random.IntN(len(s.part))
	near := s.neighbours[a]
	choice := s.random.IntN(len(near) + 1)
	if choice == len(near) {
		return a, b
	}
	wanted := s.part[near[choice]]
	for wanted != s.part[a] && s.part[b] != wanted {
		b = s.random.IntN(len(s.part))
	}
	return a, b
}

// move returns how many more edges cross.
func (s *search) move(node, to int) (more int) {
	for _, n := range s.neighbours[node] {
		switch s.part[n] {
		case s.part[node]:
			more++
		case to:
			more--
		}
	}
	s.part[node] = to
	return more
}
