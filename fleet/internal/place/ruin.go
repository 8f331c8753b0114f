package place

import (
	"cmp"
	"slices"
)

// recipe says how lifted routers are put back.
type recipe struct {
	// closed takes none of them, and opened takes the first that it can.
	closed, opened int
	// snug prefers the host that is left fullest.
	snug bool
	// blink is the chance that a host is overlooked.
	blink float64
	// wary looks for cuts at each insertion.
	wary bool
}

// ruin chooses the routers to lift.
func (s *search) ruin() recipe {
	how := recipe{closed: nowhere, opened: nowhere, blink: []float64{0, 0.05, 0.3}[s.random.IntN(3)]}
	s.lifted = s.lifted[:0]
	seed := pick(s, s.movable)
	if len(s.homeless) > 0 && s.chance(0.8) {
		seed = pick(s, s.homeless)
	}
	host, saving := s.at[seed], s.chance(s.weights.Power)
	switch {
	case host == nowhere:
		s.lift(seed)
		s.liftFrom(s.hostFor(seed), 8)
		if s.chance(0.5) {
			s.liftNeighbours(seed, 3)
		}
	case s.small() && s.chance(0.05):
		s.liftNeighbours(seed, 12)
		how.opened, how.blink = s.hostFor(seed), 0.3
	case saving && s.chance(0.5):
		s.vacate(host, &how)
	case s.chance(0.4):
		s.liftNeighbours(seed, 1+s.random.IntN(6))
		if s.chance(0.3) {
			how.opened = s.hostFor(seed)
		}
	default:
		s.lift(seed)
		s.liftFrom(host, s.random.IntN(5))
		for range 1 + s.random.IntN(2) {
			s.liftFrom(s.hostFor(seed), 1+s.random.IntN(5))
		}
		if s.chance(0.3) {
			how.opened = s.hostFor(seed)
		}
	}
	how.wary = s.small() && s.chance(0.15)
	how.snug = saving && (how.closed != nowhere || s.chance(0.3))
	s.random.Shuffle(len(s.lifted), func(i, j int) { s.lifted[i], s.lifted[j] = s.lifted[j], s.lifted[i] })
	if s.chance(0.6) {
		s.largestFirst(s.lifted)
	}
	return how
}

// vacate closes a host that costs much for what it carries. It makes room on
// others, or opens one that would cost less.
func (s *search) vacate(host int, how *recipe) {
	waste := func(h int) float64 { return s.hosts[h].idle / (s.hosts[h].share * s.load[h]) }
	for range s.random.IntN(6) {
		if other := s.hostNear(host); len(s.on[other]) > 0 && waste(other) > waste(host) {
			host = other
		}
	}
	how.closed = host
	s.liftFrom(host, len(s.on[host]))
	for range s.random.IntN(3) {
		s.liftFrom(s.hostNear(host), 1+s.random.IntN(12))
	}
	if s.chance(0.5) {
		return
	}
	price := func(h int) float64 { return s.hosts[h].idle / s.hosts[h].share }
	for range 1 + s.random.IntN(12) {
		if h := s.hostNear(host); len(s.on[h]) == 0 && s.hosts[h].closed == "" && (how.opened == nowhere || price(h) < price(how.opened)) {
			how.opened = h
		}
	}
}

// hostNear picks a host that is near, as a rule.
func (s *search) hostNear(h int) int {
	if s.chance(0.2) {
		return s.random.IntN(len(s.hosts))
	}
	return pick(s, s.near[h])
}

func (s *search) largestFirst(routers []int) {
	slices.SortStableFunc(routers, func(a, b int) int { return cmp.Compare(s.routers[b].size, s.routers[a].size) })
}

func (s *search) chance(p float64) bool { return s.random.Float64() < p }

func pick(s *search, from []int) int { return from[s.random.IntN(len(from))] }

// hostFor tries to pick another host that the router could run on.
func (s *search) hostFor(r int) (h int) {
	for range 8 {
		if h = s.hostNear(s.routers[r].origin); h != s.at[r] && s.eligible(r, h) {
			break
		}
	}
	return h
}

func (s *search) lift(r int) {
	if r != nowhere && !s.isFixed[r] && !slices.Contains(s.lifted, r) {
		s.lifted = append(s.lifted, r)
	}
}

func (s *search) liftFrom(h, most int) {
	on := s.on[h]
	for i := range min(most, len(on)) {
		j := i + s.random.IntN(len(on)-i)
		on[i], on[j] = on[j], on[i]
		s.lift(on[i])
	}
}

// liftNeighbours lifts a router and, until there are enough, those nearest to it.
func (s *search) liftNeighbours(seed, enough int) {
	s.lift(seed)
	enough += len(s.lifted) - 1
	for i := 0; i < len(s.lifted) && len(s.lifted) < enough; i++ {
		r := s.lifted[i]
		for _, rival := range s.routers[r].rivals {
			s.lift(rival.router)
		}
		if flows := s.routers[r].flows; len(flows) > 0 {
			for range min(len(flows), 3) {
				s.lift(s.flows[pick(s, flows)].other(r))
			}
		}
	}
}
