package place

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Drain moves every router off the hosts. It moves others only if they must make
// room, and may use the spare hosts. Its error is a *model.BlockedError if
// some router has nowhere to go.
func Drain(s *model.State, hosts []string, o model.Options) (*model.Plan, error) {
	p, err := newProblem(s, o, o.Weights)
	if err != nil {
		return nil, err
	}
	p.holdCuts = !o.AllowSPOF
	drained := make([]bool, len(p.hosts))
	for _, name := range hosts {
		h, err := p.findHost(name)
		if err != nil {
			return nil, err
		}
		p.hosts[h].closed, drained[h] = "it is being drained", true
	}
	l := newLayout(p)
	var leaving []int
	for r, h := range p.At {
		if drained[h] {
			p.routers[r].leaves, leaving = true, append(leaving, r)
			l.move(r, nowhere)
		}
	}
	direct := newSearch(l, 0, func(r int) bool { return p.routers[r].leaves })
	if steps, ok := direct.house(leaving); ok {
		return l.finish("drain", steps, false)
	}
	blocked := direct.blocked("drain "+strings.Join(hosts, ", "), leaving)
	// The surest way round a new cut is to put the whole network on one host.
	if direct.bestCost.homeless == 0 && direct.bestCost.newCuts > 0 {
		return nil, blocked
	}
	// No gain in the score pays this fare.
	wider := newSearch(l, 100, func(r int) bool { return p.routers[r].pinned == "" })
	steps, ok := wider.house(leaving)
	if !ok {
		return nil, blocked
	}
	plan, err := l.finish("drain", steps, false)
	if err != nil {
		return nil, err
	}
	var others []string
	for r, h := range l.at {
		if h != p.At[r] && !p.routers[r].leaves {
			others = append(others, p.routerName(r))
		}
	}
	if others != nil {
		plan.Notes = append(plan.Notes, fmt.Sprintf("%s must move too, to make way", some(others)))
	}
	return plan, nil
}

// house finds hosts for the routers that must leave theirs, and the steps there.
func (s *search) house(leaving []int) ([][]move, bool) {
	s.lifted = append(s.lifted[:0], s.homeless...)
	s.largestFirst(s.lifted)
	s.try(recipe{closed: nowhere, opened: nowhere}, 0)
	heat := 0.3
	if s.fare > 0 {
		heat = 0
	}
	s.anneal(effort(min(len(s.movable), 10*len(leaving))), heat)
	s.polish()
	return s.route()
}

// blocked explains the best layout of a search that has failed.
func (s *search) blocked(goal string, leaving []int) error {
	s.restart(s.best)
	err := &model.BlockedError{Goal: goal}
	stuck := s.homeless
	if len(stuck) == 0 {
		stuck = leaving
	}
	for _, r := range slices.Sorted(slices.Values(stuck)) {
		if b := s.rejections(r); len(b.Rejected) == len(s.hosts)-1 {
			err.Routers = append(err.Routers, b)
		}
	}
	// Each has a host, but not all together.
	for _, r := range stuck {
		if len(err.Routers) == 0 {
			b := s.rejections(r)
			if cut := s.newCut(); cut != nil && s.at[r] != nowhere {
				b.Rejected = append(b.Rejected, model.Rejection{Host: s.hostName(s.at[r]), Violation: *cut})
			}
			if len(b.Rejected) > 0 {
				err.Routers = append(err.Routers, b)
			}
		}
	}
	return err
}

// Restore takes the routers whose home is the host back there, or with an empty
// name all that are not pinned to the homes that are up. A cordon on the named
// host is no obstacle. They were there before, so they need no headroom, and may
// be more exposed. Its error is a *model.BlockedError if one of them cannot go.
func Restore(s *model.State, host string, o model.Options) (*model.Plan, error) {
	asked := o
	o.Headroom = 0
	p, err := newProblem(s, o, o.Weights)
	if err != nil {
		return nil, err
	}
	only := nowhere
	if host != "" {
		if only, err = p.findHost(host); err != nil {
			return nil, err
		}
		if s.Hosts[only].Status == model.Cordoned {
			p.hosts[only].closed = ""
		}
	}
	l := newLayout(p)
	var away []int
	for r, router := range p.routers {
		if router.home != router.origin && (router.home == only || only == nowhere && p.hosts[router.home].closed == "" && router.pinned == "") {
			away = append(away, r)
			l.move(r, nowhere)
		}
	}
	failure := &model.BlockedError{Goal: "restore " + cmp.Or(host, "the routers")}
	refuse := func(r int, why model.Violation) {
		rejected := []model.Rejection{{Host: p.hostName(p.routers[r].home), Violation: why}}
		failure.Routers = append(failure.Routers, model.Blocked{Router: p.routerName(r), Rejected: rejected})
	}
	for _, r := range away {
		if why := l.rejection(r, p.routers[r].home); why != nil {
			refuse(r, *why)
		} else {
			l.move(r, p.routers[r].home)
		}
	}
	if failure.Routers != nil {
		return nil, failure
	}
	steps, blocked := l.sequence(slices.Clone(l.at))
	for _, b := range blocked {
		refuse(b.router, b.why)
	}
	if failure.Routers != nil {
		return nil, failure
	}
	p.options = asked
	return l.finish("restore", steps, false)
}
