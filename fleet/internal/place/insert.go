package place

import (
	"cmp"
	"slices"
)

// fewHosts is the most hosts of which each is tried for each router. Of more, a sample is.
const fewHosts = 24

// offer is what a host would cost for a router.
type offer struct {
	host int
	cost cost
}

// insert puts a router that is nowhere on the best host that can take it, if any.
func (s *search) insert(r int, how *recipe) bool {
	s.insertions++
	s.offers, s.hostsTried = s.offers[:0], s.hostsTried[:0]
	if h := how.opened; h != nowhere && s.consider(r, h, how) && s.bid(r, h, how) {
		how.opened = nowhere
		s.place(r, h)
		return true
	}
	s.hostsTried = s.hostsTried[:0]
	s.shortlist(r, how, len(s.hosts) <= fewHosts)
	for _, h := range s.hostsTried {
		s.bid(r, h, how)
	}
	if len(s.offers) == 0 && len(s.hosts) > fewHosts && s.current.homeless > 0 {
		s.hostsTried = s.hostsTried[:0]
		s.shortlist(r, how, true)
		for _, h := range s.hostsTried {
			s.bid(r, h, how)
		}
	}
	if len(s.offers) == 0 {
		return false
	}
	s.place(r, s.choose(r, how))
	return true
}

func (s *search) consider(r, h int, how *recipe) bool {
	if h == nowhere || h >= len(s.hosts) || h == how.closed || s.triedIn[h] == s.insertions {
		return false
	}
	s.triedIn[h] = s.insertions
	if !s.hasRoom(h, r) || !s.eligible(r, h) {
		return false
	}
	s.hostsTried = append(s.hostsTried, h)
	return true
}

// shortlist lists the hosts that are worth a bid: those that the router or its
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
	for i := 0; i < 4*enough && len(s.hostsTried) < enough; i++ {
		h := pick(s, s.near[router.origin])
		if i%4 == 3 {
			h = s.random.IntN(len(s.hosts))
		}
		if !how.snug || len(s.on[h]) > 0 {
			s.consider(r, h, how)
		}
	}
}

// bid adds an offer if the router can be on the host.
func (s *search) bid(r, h int, how *recipe) bool {
	if !s.reachable(r, h) {
		return false
	}
	load := s.load[h]
	s.at[r] = h
	s.count(r, 1)
	ok := s.broken == 0
	if ok {
		score := s.score(0) + s.fareTo(r, h)
		if how.snug {
			score -= 0.1 * s.hosts[h].idle * s.scale.power * (s.load[h]*s.load[h] - load*load)
		}
		if how.blink > 0 && s.chance(how.blink) {
			score += 1e3
		}
		s.offers = append(s.offers, offer{h, cost{excess: s.excess, score: score}})
	}
	s.count(r, -1)
	s.at[r] = nowhere
	return ok
}

// reachable is a quick test of stretch. The two ends of a link take turns to
// move, so one of them must be able to go first.
func (s *search) reachable(r, h int) bool {
	within := func(f *flow, a, b int) bool {
		return s.Underlay.Reaches(a, b) && s.Underlay.Delay(a, b)-f.base <= f.hard
	}
	for _, i := range s.routers[r].flows {
		f := &s.flows[i]
		far := s.farEnd(f, r)
		if far == nowhere || f.hard > 1e9 {
			continue
		}
		if !within(f, h, far) {
			return false
		}
		if other := f.other(r); other != nowhere && !within(f, h, s.routers[other].origin) && !within(f, s.routers[r].origin, far) {
			return false
		}
	}
	return true
}

func byCost(a, b offer) int {
	return cmp.Or(a.cost.faults(b.cost), cmp.Compare(a.cost.score, b.cost.score))
}

func (s *search) choose(r int, how *recipe) int {
	if !how.wary || len(s.offers) == 1 {
		return slices.MinFunc(s.offers, byCost).host
	}
	slices.SortFunc(s.offers, byCost)
	before := s.settle().Excess
	for i := range s.offers {
		o := &s.offers[i]
		s.move(r, o.host)
		o.cost.newCuts = s.settle().Excess
		if s.move(r, nowhere); o.cost.newCuts <= before {
			return o.host
		}
	}
	return slices.MinFunc(s.offers, byCost).host
}
