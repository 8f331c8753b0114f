package place

import (
	"cmp"
	"math"
)

// fewHosts is the most hosts of which each is tried for each router. Of more, a sample is.
const fewHosts = 24

// offer is what a host would cost for a router.
type offer struct {
	host int
	cost cost
	// bias is the part of the score that is not the layout's.
	bias float64
}

func byCost(a, b offer) int {
	return cmp.Or(a.cost.faults(b.cost), cmp.Compare(a.cost.score, b.cost.score))
}

// insert puts a router that is nowhere on the best host that can take it, if any.
func (s *search) insert(r int, how *recipe) bool {
	s.insertions++
	s.offers = s.offers[:0]
	if s.consider(r, how.opened, how); s.accept(r, how) {
		how.opened = nowhere
		return true
	}
	few := len(s.hosts) <= fewHosts
	if s.shortlist(r, how, few); s.accept(r, how) {
		return true
	}
	if few || s.current.homeless == 0 {
		return false
	}
	s.shortlist(r, how, true)
	return s.accept(r, how)
}

// consider adds an offer that leaves the links' loads out, and so is never too high.
func (s *search) consider(r, h int, how *recipe) {
	if h == nowhere || h >= len(s.hosts) || h == how.closed || s.triedIn[h] == s.insertions {
		return
	}
	s.triedIn[h] = s.insertions
	if !s.hasRoom(h, r) || !s.eligible(r, h) {
		return
	}
	stretch, ok := s.stretchOn(r, h)
	if !ok {
		return
	}
	load := s.load[h]
	s.at[r] = h
	if s.countLocally(r, 1); s.broken == 0 {
		bias := s.fareTo(r, h)
		if how.snug {
			bias -= 0.1 * s.hosts[h].idle * s.scale.power * (s.load[h]*s.load[h] - load*load)
		}
		if how.blink > 0 && s.chance(how.blink) {
			bias += 1e3
		}
		s.offers = append(s.offers, offer{h, cost{excess: s.excess, score: s.score(0) + s.weights.Stretch*s.scale.flow*stretch + bias}, bias})
	}
	s.countLocally(r, -1)
	s.at[r] = nowhere
}

// shortlist considers all hosts, or else those that the router or its
// neighbours have to do with, and some others.
func (s *search) shortlist(r int, how *recipe, all bool) {
	if all {
		for h := range s.hosts {
			s.consider(r, h, how)
		}
		return
	}
	const enough = 10
	router := &s.routers[r]
	s.consider(r, router.origin, how)
	s.consider(r, router.home, how)
	for _, h := range s.was {
		s.consider(r, h, how)
	}
	for _, f := range router.flows[:min(len(router.flows), 4)] {
		s.consider(r, s.farEnd(&s.flows[f], r), how)
	}
	centre := pick(s, s.was)
	if centre == nowhere {
		centre = router.origin
	}
	for i := 0; i < 4*enough && len(s.offers) < enough; i++ {
		h := pick(s, s.near[centre])
		if i%4 == 3 {
			h = s.random.IntN(len(s.hosts))
		}
		if !how.snug || len(s.on[h]) > 0 {
			s.consider(r, h, how)
		}
	}
}

// stretchOn sums the stretch of a router's links, were it on host h. The two
// ends of a link take turns to move, so as a rule one of them must be able to go first.
func (s *search) stretchOn(r, h int) (sum float64, ok bool) {
	const noPath = math.MaxFloat64
	stretch := func(f *flow, a, b int) float64 {
		if !s.Underlay.Reaches(a, b) {
			return noPath
		}
		return max(0, s.Underlay.Delay(a, b)-f.base)
	}
	for _, i := range s.routers[r].flows {
		f := &s.flows[i]
		far := s.farEnd(f, r)
		if far == nowhere {
			continue
		}
		added := stretch(f, h, far)
		if sum += added; added > f.hard || added == noPath {
			return 0, false
		}
		if other := f.other(r); other != nowhere && !s.bold && !math.IsInf(f.hard, 1) &&
			min(stretch(f, h, s.routers[other].origin), stretch(f, s.routers[r].origin, far)) > f.hard {
			return 0, false
		}
	}
	return sum, true
}

// accept tries the offers in full, the cheapest first, until none that is left
// can be better than the best. It uses them up.
func (s *search) accept(r int, how *recipe) bool {
	offers, best := s.offers, offer{host: nowhere}
	s.offers = s.offers[:0]
	var excess, total int
	if how.wary && len(offers) > 0 {
		cuts := s.settle()
		excess, total = cuts.Excess, cuts.Total
	}
	for len(offers) > 0 {
		cheapest := 0
		for i := range offers {
			if offers[i].cost.beats(offers[cheapest].cost, 0) {
				cheapest = i
			}
		}
		o := offers[cheapest]
		if best.host != nowhere && !o.cost.beats(best.cost, 0) && (!how.wary || !s.small()) {
			break
		}
		offers[cheapest] = offers[len(offers)-1]
		offers = offers[:len(offers)-1]
		if s.place(r, o.host); s.broken > 0 {
			continue
		}
		if o.cost = (cost{excess: s.excess, score: s.score(0) + o.bias}); how.wary {
			cuts := s.settle()
			o.cost.newCuts, o.cost.score = max(0, cuts.Excess-excess), s.score(cuts.Total-total)+o.bias
		}
		if best.host == nowhere || o.cost.beats(best.cost, 0) {
			best = o
		}
	}
	s.place(r, best.host)
	return best.host != nowhere
}
