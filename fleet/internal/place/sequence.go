package place

import (
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// step gathers moves that may run at once. While they do, each router takes
// room on both of its hosts, and each of its links may be on either path.
type step struct {
	*layout
	moves []move
	// busy marks the routers that move, their neighbours and their rivals.
	busy     map[int]bool
	arriving map[int]amounts // by host
	added    map[int]int64   // by arc
}

type move struct{ router, from, to int }

func newStep(l *layout) *step {
	return &step{layout: l, busy: map[int]bool{}, arriving: map[int]amounts{}, added: map[int]int64{}}
}

// obstacle says why a move cannot join the step, or returns what it would add to each arc.
func (s *step) obstacle(r, to int) (map[int]int64, *model.Violation) {
	for k, need := range s.routers[r].needs {
		limit := s.hosts[to].limits[k]
		if used := s.used[to][k] + s.arriving[to][k] + need; used > limit.peak {
			return nil, s.overfull("on the way, it would", k, used, limit, limit.peak)
		}
	}
	if !s.Underlay.Reaches(s.at[r], to) {
		return nil, violation(model.Path, "the underlay has no path to it from %s", s.hostName(s.at[r]))
	}
	for _, check := range []func(r, h int) *model.Violation{s.tooClose, s.tooFar} {
		if v := check(r, to); v != nil {
			v.Reason = "on the way, " + v.Reason
			return nil, v
		}
	}
	added, worst := s.traffic(r, to), math.MaxInt
	for arc, rate := range added {
		if s.carried[arc]+s.added[arc]+rate > s.arcs[arc].peak {
			worst = min(worst, arc)
		}
	}
	if worst != math.MaxInt {
		return nil, s.congested("would, with the migration's traffic, carry", worst, s.carried[worst]+s.added[worst]+added[worst], s.arcs[worst].peak)
	}
	return added, nil
}

// traffic returns the most that a migration adds to each arc at any moment.
func (s *step) traffic(r, to int) map[int]int64 {
	from, added := s.at[r], map[int]int64{}
	spread := func(rates map[int]int64, a, b int, rate float64, sign int64) {
		s.shares = s.Underlay.Path(s.shares[:0], a, b)
		for _, share := range s.shares {
			rates[share.Arc] += sign * int64(rate*share.Part)
		}
	}
	shift := func(oldA, oldB, newA, newB int, rate float64) {
		change := map[int]int64{}
		spread(change, oldA, oldB, rate, -1)
		spread(change, newA, newB, rate, 1)
		for arc, rate := range change {
			if rate > 0 {
				added[arc] += rate
			}
		}
	}
	for _, i := range s.routers[r].flows {
		f := &s.flows[i]
		far, out, in := s.farEnd(f, r), f.ab, f.ba
		if f.a != r {
			out, in = in, out
		}
		shift(from, far, to, far, out)
		shift(far, from, far, to, in)
	}
	// While an attachment is handed over, each host relays frames for the other.
	forth, back := s.options.MigrationRate, 0.0
	for _, a := range s.state.Routers[r].Attachments {
		forth, back = forth+a.Out, back+a.In+a.Out
	}
	spread(added, from, to, forth, 1)
	spread(added, to, from, back, 1)
	return added
}

func (s *step) add(r, to int) bool {
	if s.busy[r] {
		return false
	}
	added, v := s.obstacle(r, to)
	if v != nil {
		return false
	}
	for arc, rate := range added {
		s.added[arc] += rate
	}
	arriving := s.arriving[to]
	for k, need := range s.routers[r].needs {
		arriving[k] += need
	}
	s.arriving[to] = arriving
	s.busy[r] = true
	for _, f := range s.routers[r].flows {
		s.busy[s.flows[f].other(r)] = true
	}
	for _, rival := range s.routers[r].rivals {
		s.busy[rival.router] = true
	}
	s.moves = append(s.moves, move{r, s.at[r], to})
	return true
}

// take makes the step's moves.
func (s *step) take() []move {
	for _, m := range s.moves {
		s.move(m.router, m.to)
	}
	return s.moves
}

// blockedMove is a move for which no moment was found.
type blockedMove struct {
	router, to int
	why        model.Violation
}

// sequence finds steps from the routers' origins to a target. It leaves the
// layout wherever it got to.
func (l *layout) sequence(target []int) (steps [][]move, blocked []blockedMove) {
	var waiting []int
	for r, origin := range l.At {
		if l.move(r, origin); target[r] != origin {
			waiting = append(waiting, r)
		}
	}
	parked := map[int]int{}
	for len(waiting) > 0 {
		s := newStep(l)
		for _, r := range waiting {
			s.add(r, target[r])
		}
		if len(s.moves) == 0 && !s.park(waiting, target, parked) {
			for _, r := range waiting {
				_, why := s.obstacle(r, target[r])
				blocked = append(blocked, blockedMove{r, target[r], *why})
			}
			if l.small() {
				if steps, ok := l.detour(target); ok {
					return steps, nil
				}
			}
			return nil, blocked
		}
		steps = append(steps, s.take())
		waiting = slices.DeleteFunc(waiting, func(r int) bool { return l.at[r] == target[r] })
	}
	return steps, nil
}

// park breaks deadlocks: it adds moves to third hosts that let other moves go ahead.
func (s *step) park(waiting, target []int, parked map[int]int) bool {
	const most = 2 // times that one router is parked
	wanting := map[int][]int{}
	for _, r := range waiting {
		wanting[target[r]] = append(wanting[target[r]], r)
	}
	relieved := map[int]bool{}
	// One router may not free enough room, so at last any that is in the way will do.
	for _, sure := range []bool{true, false} {
		for _, r := range waiting {
			from := s.at[r]
			if parked[r] == most || relieved[from] || s.busy[r] || !sure && len(wanting[from]) == 0 {
				continue
			}
			held := slices.Clone(wanting[from])
			for _, f := range s.routers[r].flows {
				held = append(held, s.flows[f].other(r))
			}
			for _, rival := range s.routers[r].rivals {
				held = append(held, rival.router)
			}
			held = slices.DeleteFunc(held, func(other int) bool { return other == nowhere || s.at[other] == target[other] })
			if s.parkFor(r, held, target, sure) {
				parked[r]++
				// That ends this deadlock, unless it branches.
				for h := from; !relieved[h] && len(wanting[h]) > 0; h = s.at[wanting[h][0]] {
					relieved[h] = true
				}
			}
		}
		if len(s.moves) > 0 {
			return true
		}
	}
	return false
}

func (s *step) parkFor(r int, held, target []int, sure bool) bool {
	from, trials := s.at[r], 0
	for i := range s.hosts {
		h := (from + i) % len(s.hosts)
		if h == from || h == target[r] || !s.hasRoom(h, r) || !s.mayStop(r, h, target[r]) {
			continue
		}
		if _, v := s.obstacle(r, h); v != nil {
			continue
		}
		s.move(r, h)
		helps := !sure || slices.ContainsFunc(held, func(other int) bool {
			_, v := s.obstacle(other, target[other])
			return v == nil
		})
		if s.move(r, from); helps {
			return s.add(r, h)
		}
		if trials++; trials == 8 {
			break
		}
	}
	return false
}
