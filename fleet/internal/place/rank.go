package place

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
)

// Rank orders the other hosts for one router by the weighted sum of the
// objectives. Those that would add a single point of failure come last.
func Rank(s *model.State, name string, o model.Options) (*model.Ranking, error) {
	p, err := newProblem(s, o, o.Weights)
	if err != nil {
		return nil, err
	}
	r, ok := p.Routers[name]
	if !ok {
		return nil, fmt.Errorf("there is no router %q%s", name, suggest.OrList(name, s.RouterNames()))
	}
	l := newLayout(p)
	ranking := &model.Ranking{Router: name, Weights: p.weights, Candidates: []model.Candidate{}, Rejected: []model.Rejection{}}
	var offers []offer
	for h := range p.hosts {
		if h == p.At[r] {
			continue
		}
		why := l.rejection(r, h)
		if why == nil {
			_, why = newStep(l).obstacle(r, h)
		}
		if why == nil {
			offers = append(offers, offer{host: h})
		} else {
			ranking.Rejected = append(ranking.Rejected, model.Rejection{Host: p.hostName(h), Violation: *why})
		}
	}
	if l.settle(); !o.AllowSPOF {
		l.cuts.Hold()
	}
	candidates, warnings := make([]model.Candidate, len(p.hosts)), make([]string, len(p.hosts))
	for i := range offers {
		h := offers[i].host
		l.move(r, h)
		cuts := l.settle()
		candidates[h] = model.Candidate{Host: p.hostName(h), Score: l.score(cuts.Total), Objectives: l.objectives(cuts.Total)}
		offers[i].cost.score = candidates[h].Score
		if p.oneWay(r, h) {
			offers[i].cost.excess = 1
			warnings[h] = fmt.Sprintf("; %s could not move back, as its processor has more features", name)
		}
		if cuts.Excess > 0 {
			offers[i].cost.newCuts = 1
			warnings[h] += "; " + l.newCut().Reason
		}
	}
	slices.SortStableFunc(offers, byCost)
	for i, offer := range offers {
		c := candidates[offer.host]
		switch {
		case len(offers) == 1:
			c.Why = "the only host that can take it"
		case i == 0:
			c.Why = compare(c, candidates[offers[1].host], p.weights)
		default:
			c.Why = compare(c, candidates[offers[0].host], p.weights)
		}
		c.Why += warnings[offer.host]
		ranking.Candidates = append(ranking.Candidates, c)
	}
	return ranking, nil
}

// compare names the objectives in which two candidates differ.
func compare(c, other model.Candidate, weights model.Weights) string {
	var better, worse []string
	for i, weight := range weights.List() {
		name := strings.ReplaceAll(model.Objectives[i], "_", " ")
		if difference := weight * (c.Objectives.List()[i] - other.Objectives.List()[i]); difference < -1e-9 {
			better = append(better, name)
		} else if difference > 1e-9 {
			worse = append(worse, name)
		}
	}
	switch {
	case better == nil && worse == nil:
		return "scores as " + other.Host + " does"
	case better == nil:
		return fmt.Sprintf("worse than %s in %s", other.Host, some(worse))
	case worse == nil:
		return fmt.Sprintf("better than %s in %s", other.Host, some(better))
	}
	return fmt.Sprintf("better than %s in %s, and worse in %s", other.Host, some(better), some(worse))
}
