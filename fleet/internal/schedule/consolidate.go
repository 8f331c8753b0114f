package schedule

import (
	"context"
	"maps"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
)

// consolidate wakes hosts, moves routers or switches hosts off: the first that
// the plan calls for. Each round plans afresh, and so follows the traffic.
func (s *Scheduler) consolidate(ctx context.Context, view *live.Snapshot) (acted bool, err error) {
	if s.state.any(Starting) {
		return false, nil
	}
	// A host that has just failed may have taken routers along, and their
	// traffic is then missing from the picture, or about to shift.
	mayPack := s.Config.worthStarting(s.Now())
	for _, since := range s.state.Silent {
		mayPack = mayPack && s.Now().Sub(since) > s.Config.Hold
	}
	mayMove := mayPack && !s.Now().Before(s.calmUntil)
	plan, err := s.Fleet.Prepare(ctx, view, s.Options, func(fleet *model.State, o model.Options) (*model.Plan, error) {
		o.Forbid = s.recall(fleet, o.Forbid)
		return pack(fleet, o, mayMove)
	})
	if err != nil {
		return false, err
	}
	for _, v := range plan.After.Violations {
		s.warn(`no plan mends a constraint; "vroom plan consolidate" shows it`, "constraint", v.Constraint)
	}
	if mayMove && len(plan.Steps) == 0 {
		s.calmUntil = s.Now().Add(s.Config.Hold)
	}
	switch {
	case len(plan.Wake) > 0:
		// One that is on its way down is woken when it has arrived.
		off := slices.DeleteFunc(plan.Wake, func(host string) bool { return s.state.Hosts[host].Stage != Off })
		return true, each(ctx, off, s.switchOn)
	case len(plan.Steps) > 0:
		return true, s.move(ctx, view, plan)
	case !mayPack:
		return false, nil
	}
	// The plan is not told of these, or it would take their power for free, and fill them.
	empty := slices.DeleteFunc(plan.Sleep, func(host string) bool { return !s.state.KeptOn[host].IsZero() })
	return len(empty) > 0, each(ctx, empty, s.switchOff)
}

// recall notes this round's refusals, and adds those that hosts gave before they
// went off. Such a host cannot be asked again, and would be woken for the same
// move all night.
func (s *Scheduler) recall(fleet *model.State, fresh map[string]map[string]string) map[string]map[string]string {
	if s.refused == nil {
		s.refused = map[model.Move]string{}
	}
	all := map[string]map[string]string{}
	for router, hosts := range fresh {
		all[router] = maps.Clone(hosts)
		for host, why := range hosts {
			s.refused[model.Move{Router: router, To: host}] = why
		}
	}
	for m, why := range s.refused {
		if h := fleet.Host(m.To); h == nil || h.Status != model.Asleep {
			continue
		}
		if all[m.Router] == nil {
			all[m.Router] = map[string]string{}
		}
		all[m.Router][m.To] = why
	}
	return all
}

// pack moves routers only to save power, or to mend a constraint. A plan leaves
// the whole headroom free and is mended once half of it is taken, so a small
// change in traffic undoes nothing.
func pack(fleet *model.State, o model.Options, maySave bool) (*model.Plan, error) {
	o.Wake = true
	still := fleet.Clone()
	for i := range still.Routers {
		still.Routers[i].Pinned = "nothing is to move"
	}
	standing, err := place.Consolidate(still, o)
	if err != nil {
		return nil, err
	}
	now := standing.Before
	broken := len(now.Violations) > 0 || len(standing.Spare) < o.Spare
	if !broken && !maySave {
		return standing, nil
	}
	if now.HostLoad > 1 || now.LinkLoad > 1 {
		o.Dwell = 0 // Packets are being lost.
	}
	plan, err := place.Consolidate(fleet, o)
	if err != nil || broken || saves(standing.After, plan.After, o.MinGain) {
		return plan, err
	}
	return standing, nil
}

// saves goes by money, or else watts, or else hosts: the first that is known.
func saves(before, after model.Summary, share float64) bool {
	switch {
	case before.CostPerHour > 0:
		return after.CostPerHour < before.CostPerHour*(1-share)
	case before.Watts > 0:
		return after.Watts < before.Watts*(1-share)
	}
	return after.HostsOn < before.HostsOn
}
