package place

import (
	"cmp"
	"fmt"
	"slices"
)

// trail is a layout, and the single moves that lead to it.
type trail struct {
	at    []int
	moves []move
	// astray counts the routers that are not at their targets.
	astray int
}

// detour searches the orders of single moves, by way of any hosts, for one that
// reaches a target. It is for the knots that taking every move as soon as it
// is possible ties, and gives up early in all but a small problem.
func (l *layout) detour(target []int) (steps [][]move, ok bool) {
	const patience = 6000 // moves tried
	first := trail{at: l.At}
	for r, h := range target {
		if h != l.At[r] {
			first.astray++
		}
	}
	open, seen := []trail{first}, map[string]bool{fmt.Sprint(l.At): true}
	for tried := 0; len(open) > 0 && tried < patience; {
		t := open[0]
		if open = open[1:]; t.astray == 0 {
			return l.batch(t.moves), true
		}
		l.moveAll(t.at)
		s := newStep(l)
		for r, from := range t.at {
			for h := range l.hosts {
				if h == from || !l.mayStop(r, h, target[r]) {
					continue
				}
				tried++
				if _, v := s.obstacle(r, h); v != nil {
					continue
				}
				next := t.then(move{r, from, h}, target[r])
				if key := fmt.Sprint(next.at); !seen[key] {
					seen[key], open = true, append(open, next)
				}
			}
		}
		slices.SortStableFunc(open, func(a, b trail) int { return cmp.Compare(2*a.astray+len(a.moves), 2*b.astray+len(b.moves)) })
	}
	return nil, false
}

func (t trail) then(m move, target int) trail {
	next := trail{slices.Clone(t.at), append(slices.Clip(t.moves), m), t.astray}
	if next.at[m.router] = m.to; m.to == target {
		next.astray--
	} else if m.from == target {
		next.astray++
	}
	return next
}

// mayStop reports whether a router can go to a host, and from there on to its target.
func (l *layout) mayStop(r, h, target int) bool {
	class := l.hosts[h].class
	return l.hosts[h].closed == "" && l.eligible(r, h) && (class == l.hosts[target].class || class == l.hosts[l.at[r]].class)
}

// batch joins moves that follow each other into steps, where they are independent.
func (l *layout) batch(moves []move) (steps [][]move) {
	l.moveAll(l.At)
	for len(moves) > 0 {
		s := newStep(l)
		for len(moves) > 0 && s.add(moves[0].router, moves[0].to) {
			moves = moves[1:]
		}
		steps = append(steps, s.take())
	}
	return steps
}
