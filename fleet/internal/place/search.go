package place

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// search improves a layout by ruin and recreate (Schrimpf and others, 2000):
// it lifts a few routers that belong together, puts each back at its best
// place, and keeps the result by the rule of simulated annealing. Its random
// numbers have a fixed seed and its effort is counted, not timed, so the same
// state always gives the same plan.
type search struct {
	*layout
	random  *rand.Rand
	near    [][]int
	movable []int
	isFixed []bool
	// fare is what a move adds to the score.
	fare float64
	// bold lets both ends of a link move where neither could go first.
	bold bool

	// homeless are the routers that are nowhere, and fares the cost of all moves.
	homeless []int
	fares    float64
	current  cost
	// best is the best layout so far. It differs from this one in drifted at most.
	best     []int
	bestCost cost
	drifted  []int

	lifted, was []int
	triedIn     []int // by host, the last insertion that listed it
	insertions  int
	offers      []offer
}

// cost orders layouts by its fields in turn.
type cost struct {
	homeless, newCuts int
	excess            int64
	score             float64
}

// faults compares all but the scores.
func (c cost) faults(d cost) int {
	return cmp.Or(cmp.Compare(c.homeless, d.homeless), cmp.Compare(c.newCuts, d.newCuts), cmp.Compare(c.excess, d.excess))
}

// beats reports whether c is better than d would be with its score raised by slack.
func (c cost) beats(d cost, slack float64) bool {
	const rounding = 1e-10
	faults := c.faults(d)
	return faults < 0 || faults == 0 && c.score < d.score+slack-rounding
}

func (c cost) complete() bool { return c.homeless == 0 && c.newCuts == 0 }

// newSearch may move the routers for which movable is true.
func newSearch(l *layout, fare float64, movable func(r int) bool) *search {
	s := &search{
		layout: l, fare: fare, random: rand.New(rand.NewPCG(1, 2)), near: l.Underlay.Neighbourhoods(fewHosts),
		isFixed: make([]bool, len(l.routers)), triedIn: make([]int, len(l.hosts)),
	}
	for r := range l.routers {
		if s.isFixed[r] = !movable(r); !s.isFixed[r] {
			s.movable = append(s.movable, r)
		}
	}
	s.restart(l.at)
	return s
}

// restart goes on from another layout, and forgets the best.
func (s *search) restart(at []int) {
	s.homeless, s.fares, s.drifted = nil, 0, nil
	for r, h := range at {
		s.move(r, h)
		s.fares += s.fareTo(r, h)
		if h == nowhere {
			s.homeless = append(s.homeless, r)
		}
	}
	s.current = s.settledCost(len(s.homeless))
	s.best, s.bestCost = slices.Clone(s.at), s.current
}

func (s *search) fareTo(r, h int) float64 {
	switch {
	case h == nowhere || h == s.routers[r].origin:
		return 0
	case s.oneWay(r, h):
		return s.fare + 10 // only a constraint is worth a move that cannot be undone
	case s.state.Hosts[h].Status == asleep:
		return s.fare + 1e-9 // of two equal hosts, take the one that is on
	}
	return s.fare
}

// place is move, with the fares kept.
func (s *search) place(r, h int) {
	s.fares += s.fareTo(r, h) - s.fareTo(r, s.at[r])
	s.move(r, h)
}

func (s *search) settledCost(homeless int) cost {
	cuts := s.settle()
	return cost{homeless, cuts.Excess, s.excess, s.score(cuts.Total) + s.fares}
}

// anneal makes about that many insertions, and ends on the best layout.
func (s *search) anneal(effort int, heat float64) {
	if len(s.movable) == 0 {
		return
	}
	hottest := heat * s.current.score * s.scale.router
	for start := s.insertions; s.insertions < start+effort; s.insertions++ {
		left := 1 - float64(s.insertions-start)/float64(effort)
		s.try(s.ruin(), -hottest*left*left*math.Log(1-s.random.Float64()))
	}
	s.restart(s.best)
}

// polish moves single routers for as long as that helps. It takes back the
// moves that annealing made for nothing.
func (s *search) polish() {
	for range 3 {
		before := s.bestCost
		for _, r := range s.movable {
			s.lifted = append(s.lifted[:0], r)
			s.try(recipe{closed: nowhere, opened: nowhere, wary: s.small()}, 0)
		}
		if !s.bestCost.beats(before, 0) {
			return
		}
	}
}

// try puts the lifted routers back by a recipe, and keeps the result if it is
// worse by less than slack.
func (s *search) try(how recipe, slack float64) {
	s.was = s.was[:0]
	others := len(s.homeless)
	for _, r := range s.lifted {
		if s.was = append(s.was, s.at[r]); s.at[r] == nowhere {
			others--
		}
	}
	next, promising := s.recreate(how, others, slack)
	if promising && !how.wary && next.newCuts > 0 && next.newCuts >= s.current.newCuts {
		how.wary = true
		next, promising = s.recreate(how, others, slack)
	}
	if !promising || !next.beats(s.current, slack) {
		for i, r := range s.lifted {
			s.place(r, s.was[i])
		}
		return
	}
	s.current = next
	s.homeless = slices.DeleteFunc(s.homeless, func(r int) bool { return s.at[r] != nowhere })
	for i, r := range s.lifted {
		if s.at[r] == s.was[i] {
			continue
		}
		if s.drifted = append(s.drifted, r); s.at[r] == nowhere {
			s.homeless = append(s.homeless, r)
		}
	}
	if next.beats(s.bestCost, 0) {
		for _, r := range s.drifted {
			s.best[r] = s.at[r]
		}
		s.bestCost, s.drifted = next, s.drifted[:0]
	}
}

// recreate gives up, before it looks for cuts, on a result that cannot be kept.
func (s *search) recreate(how recipe, homeless int, slack float64) (next cost, promising bool) {
	for _, r := range s.lifted {
		s.place(r, nowhere)
	}
	changed := 0
	for i, r := range s.lifted {
		if !s.insert(r, &how) {
			if homeless++; homeless > s.current.homeless {
				return cost{}, false
			}
		}
		if s.at[r] != s.was[i] {
			changed++
		}
	}
	exposure := 0
	if !s.small() {
		exposure = max(0, s.cuts.Total-2*changed)
	}
	hope := cost{homeless, 0, s.excess, s.score(exposure) + s.fares}
	if changed == 0 || !hope.beats(s.current, slack) {
		return cost{}, false
	}
	return s.settledCost(homeless), true
}
