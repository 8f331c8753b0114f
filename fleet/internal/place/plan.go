package place

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
)

const asleep = model.Asleep

// route finds the steps to the search's layout. Where there are none, it bars
// the moves that are in the way and searches again. It leaves the layout at
// the end of the steps, or else at the best that it found.
func (s *search) route() (steps [][]move, ok bool) {
	const attempts = 12
	for range attempts {
		if !s.bestCost.complete() {
			break
		}
		target := slices.Clone(s.best)
		steps, blocked := s.sequence(target)
		if blocked == nil {
			return steps, true
		}
		// A move that waits for room is most often the victim of another kind.
		if causes := slices.DeleteFunc(slices.Clone(blocked), blockedMove.waitsForRoom); len(causes) > 0 {
			blocked = causes
		} else {
			blocked = blocked[:1+len(blocked)/8]
		}
		for _, b := range blocked {
			s.bar(b.router, b.to, b.why)
			target[b.router] = nowhere
		}
		s.restart(target)
		s.anneal(effort(len(blocked))/2, 0)
		s.polish()
	}
	return nil, false
}

func (b blockedMove) waitsForRoom() bool {
	return slices.Contains([]model.Constraint{model.Routers, model.Routes, model.Memory, model.Throughput}, b.why.Constraint)
}

// effort is the number of insertions that a search spends on so many routers.
func effort(routers int) int { return min(800*routers, 6000+80*routers) }

// finish describes the steps that have led to this layout. With sleep it lets
// the hosts go that have nothing to do.
func (l *layout) finish(kind string, steps [][]move, sleep bool) (plan *model.Plan, err error) {
	plan = &model.Plan{Kind: kind, Weights: l.weights, Wake: []string{}, Steps: [][]model.Move{}, Sleep: []string{}, Spare: []string{}, Notes: append([]string{}, l.state.Notes...)}
	wanted := make([]bool, len(l.hosts))
	for _, step := range steps {
		moves := make([]model.Move, len(step))
		for i, m := range step {
			moves[i], wanted[m.to] = model.Move{Router: l.routerName(m.router), From: l.hostName(m.from), To: l.hostName(m.to)}, true
		}
		plan.Steps = append(plan.Steps, moves)
	}
	spares := l.chooseSpares()
	for h, host := range l.state.Hosts {
		spare := slices.Contains(spares, h)
		if spare {
			plan.Spare = append(plan.Spare, host.Name)
		}
		on := host.Status != asleep || wanted[h] || spare
		if on && host.Status == asleep {
			plan.Wake = append(plan.Wake, host.Name)
		}
		if sleep && on && !spare && len(l.on[h]) == 0 && l.hosts[h].needed == "" && l.hosts[h].closed == "" {
			plan.Sleep = append(plan.Sleep, host.Name)
		}
	}
	if plan.Before, err = evaluate(l.state, l.options, l.weights); err != nil {
		return nil, err
	}
	if plan.After, err = evaluate(l.state.After(plan), l.options, l.weights); err != nil {
		return nil, err
	}
	l.annotate(plan)
	return plan, nil
}

// chooseSpares prefers the empty hosts that are on anyway, and then the cheapest.
func (l *layout) chooseSpares() []int {
	var empty []int
	for h := range l.hosts {
		if len(l.on[h]) == 0 && l.hosts[h].closed == "" {
			empty = append(empty, h)
		}
	}
	rank := func(h int) int {
		switch {
		case l.state.Hosts[h].Status == asleep:
			return 2
		case l.hosts[h].needed == "":
			return 1
		}
		return 0
	}
	slices.SortStableFunc(empty, func(a, b int) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(l.hosts[a].idle, l.hosts[b].idle))
	})
	return empty[:min(len(empty), l.spares)]
}

func (l *layout) annotate(plan *model.Plan) {
	note := func(format string, args ...any) { plan.Notes = append(plan.Notes, fmt.Sprintf(format, args...)) }
	var oneWay []string
	for r, h := range l.at {
		if l.oneWay(r, h) {
			oneWay = append(oneWay, l.routerName(r))
		}
	}
	if oneWay != nil {
		note("%s cannot move back afterwards, as the new host's processor has more features", some(oneWay))
	}
	if len(plan.Spare) < l.spares {
		note("only %d of the %d spare hosts can be kept empty", len(plan.Spare), l.spares)
	}
	if len(plan.Steps) == 0 {
		return
	}
	for h, on := range l.on {
		if len(on) > max(l.Crowd(), len(plan.Before.Hosts[h].Routers)) {
			note("%s ends up with %d of the %d routers, and so is a single point of failure", l.hostName(h), len(on), len(l.at))
		}
	}
	if cut := l.newCut(); cut != nil {
		note("this adds a single point of failure: %s", cut.Reason)
	}
	var inherent []string
	for i, f := range l.Failures {
		if name := f.String(); !l.cuts.Fatal(i) && slices.Contains(plan.After.SinglePoints, name) && !slices.Contains(plan.Before.SinglePoints, name) {
			inherent = append(inherent, name)
		}
	}
	if inherent != nil {
		note("the loss of %s would cut the network afterwards, as the loss of one router there does wherever it runs", some(inherent))
	}
}

func (p *problem) findHost(name string) (int, error) {
	h, ok := p.Underlay.Host(name)
	if !ok {
		return 0, fmt.Errorf("there is no host %q%s", name, suggest.OrList(name, p.state.HostNames()))
	}
	return h, nil
}
