package place

import (
	"fmt"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Consolidate packs the routers onto the hosts that cost least to run.
func Consolidate(s *model.State, o model.Options) (*model.Plan, error) {
	return optimise(s, o, goal{"consolidate", o.ConsolidateWeights, true})
}

// Rebalance spreads the routers so that hosts and links are evenly loaded.
func Rebalance(s *model.State, o model.Options) (*model.Plan, error) {
	return optimise(s, o, goal{"rebalance", o.Weights, false})
}

type goal struct {
	kind    string
	weights model.Weights
	packs   bool
}

func (g goal) start(s *model.State, o model.Options) (*layout, error) {
	p, err := newProblem(s, o, g.weights)
	if err != nil {
		return nil, err
	}
	p.spares, p.holdCuts = o.Spare, g.packs && !o.AllowSPOF
	p.holdCrowds = p.holdCuts
	return newLayout(p), nil
}

// optimise plans again from its own result until that gives no move. The
// search is repeatable, so the operator's next plan will give none either.
func optimise(s *model.State, o model.Options, g goal) (*model.Plan, error) {
	first, err := g.start(s, o)
	if err != nil {
		return nil, err
	}
	var steps [][]move
	target, rounds := first.At, 0
	for l := first; ; rounds++ {
		more := l.improve()
		if len(more) == 0 {
			break
		}
		steps, target = append(steps, more...), slices.Clone(l.at)
		if l, err = g.start(l.snapshot(), o); err != nil {
			return nil, err
		}
	}
	if rounds > 1 {
		if direct, blocked := first.sequence(target); blocked == nil && len(slices.Concat(direct...)) <= len(slices.Concat(steps...)) {
			steps = direct
		}
	}
	first.moveAll(target)
	plan, err := first.finish(g.kind, steps, g.packs)
	if err != nil {
		return nil, err
	}
	var dwelling []string
	for r := range first.routers {
		if first.dwells(r) {
			dwelling = append(dwelling, first.routerName(r))
		}
	}
	if dwelling != nil {
		plan.Notes = append(plan.Notes, fmt.Sprintf("%s moved in the last %s, and may not move yet", some(dwelling), o.Dwell))
	}
	if first.unordered && len(steps) == 0 {
		plan.Notes = append(plan.Notes, "there is a better placement, but no order of moves to it was found that keeps the constraints")
	}
	return plan, nil
}

func (p *problem) dwells(r int) bool {
	moved := p.state.Routers[r].Moved
	return !moved.IsZero() && p.options.Dwell > 0 && p.state.Time.Sub(moved) < p.options.Dwell
}

// snapshot returns the state with the routers where the layout has them.
func (l *layout) snapshot() *model.State {
	s := l.state.Clone()
	for r, h := range l.at {
		s.Routers[r].Host, s.Routers[r].Home = l.hostName(h), l.hostName(l.routers[r].home)
	}
	return s
}

// improve returns the steps to a better layout, if one is worth them.
func (l *layout) improve() [][]move {
	// The floors end the rounds: a search of a large fleet always finds some
	// trifle, and any gain is a large share of a score near zero.
	score := l.score(l.cuts.Total)
	least := max(l.options.MinGain, 1e-6*float64(len(l.routers))) * max(score, 0.05)
	// A small fleet gets near its optimum. In a large one, the last few percent
	// would take thousands of moves.
	fare := least * l.scale.router / 2
	if !l.small() {
		fare *= 10
	}
	s := newSearch(l, fare, func(r int) bool { return l.routers[r].pinned == "" && !l.dwells(r) })
	start := s.current
	worthwhile := func() bool {
		if s.bestCost.excess < start.excess-start.excess/20 {
			return true
		}
		return s.bestCost.excess <= start.excess && s.bestCost.score-s.fares < score-least
	}
	s.explore()
	if !worthwhile() {
		return nil
	}
	steps, ok := s.route()
	if l.unordered = !ok; !ok || !worthwhile() {
		return nil
	}
	return steps
}

// explore runs the whole search. A small problem has deep local optima and time
// to spare, so it is annealed hot, and afresh several times.
func (s *search) explore() {
	total := effort(len(s.movable))
	if s.small() {
		for _, heat := range []float64{0.3, 1, 0.02, 0.1} {
			kept, keptCost := slices.Clone(s.best), s.bestCost
			s.restart(s.At)
			if s.anneal(total/4, heat); !s.bestCost.beats(keptCost, 0) {
				s.restart(kept)
			}
		}
	} else {
		s.anneal(total, 0.002)
	}
	if s.weights.Power > 0 {
		s.firstFit()
	}
	s.polish()
	if s.small() && slices.ContainsFunc(s.flows, func(f flow) bool { return !math.IsInf(f.hard, 1) }) {
		s.venture(total / 3)
	}
}

// venture looks among the layouts in which neither end of some link can go
// first. It keeps one only if a way round by a third host is found.
func (s *search) venture(effort int) {
	kept, keptCost := slices.Clone(s.best), s.bestCost
	s.bold = true
	s.anneal(effort, 0.3)
	s.polish()
	s.bold = false
	if found := slices.Clone(s.best); s.bestCost.beats(keptCost, 0) {
		if _, blocked := s.sequence(found); blocked == nil {
			kept = found
		}
	}
	s.restart(kept)
}
