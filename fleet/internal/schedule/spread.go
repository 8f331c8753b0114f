package schedule

import (
	"context"
	"errors"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
)

// spread moves the routers back. It does not wait for the slowest host, and it
// ends, so that what the operator does by day is left as it is.
func (s *Scheduler) spread(ctx context.Context, view *live.Snapshot) (acted bool, err error) {
	for _, name := range s.state.Left {
		if r := view.State.Router(name); r != nil && s.Config.Spread == spreadHome {
			r.Home = ""
		}
	}
	waking, blocked := s.state.any(Announced, Stopping, Off, Starting), map[string]string{}
	planner := func(fleet *model.State, o model.Options) (*model.Plan, error) { return goHome(fleet, o, blocked) }
	if s.Config.Spread == spreadRebalance {
		planner = func(fleet *model.State, o model.Options) (*model.Plan, error) {
			o.Dwell = 0
			return place.Rebalance(fleet, o)
		}
		if waking {
			return false, nil // Each host that came would change the plan.
		}
	}
	if s.Now().Before(s.calmUntil) {
		return false, nil
	}
	plan, err := s.Fleet.Prepare(ctx, view, s.Options, planner)
	for router, why := range blocked {
		s.warn("a router cannot go home yet", "router", router, "reason", why)
	}
	switch {
	case err != nil:
		return false, err
	case len(plan.Steps) > 0 && s.Config.Spread == spreadRebalance:
		// With no dwell and live traffic, there could always be a better plan.
		if err := s.move(ctx, view, plan); err != nil {
			return true, err
		}
	case len(plan.Steps) > 0:
		return true, s.move(ctx, view, plan)
	case waking:
		return false, nil
	case s.Config.Spread == spreadHome && awaited(view):
		if len(blocked) > 0 {
			s.calmUntil = s.Now().Add(s.Config.Hold)
		}
		return false, nil
	}
	return true, s.enter(ctx, Spread, "the routers are spread out")
}

// goHome takes home those that can go, where a restore would take none.
// It notes the reasons of the others.
func goHome(fleet *model.State, o model.Options, reasons map[string]string) (*model.Plan, error) {
	for fleet = fleet.Clone(); ; {
		plan, err := place.Restore(fleet, "", o)
		blocked, ok := errors.AsType[*model.BlockedError](err)
		if !ok || len(blocked.Routers) == 0 {
			return plan, err
		}
		for _, b := range blocked.Routers {
			reasons[b.Router], fleet.Router(b.Router).Home = b.Rejected[0].Reason, ""
		}
	}
}

// awaited reports whether a router is still to go home, or may be. One whose home
// the operator has cordoned is for "vroom restore".
func awaited(view *live.Snapshot) bool {
	fleet := view.State
	return slices.ContainsFunc(fleet.Routers, func(r model.Router) bool {
		unseen := view.Silent[r.Host] != nil
		return unseen || r.Home != "" && r.Home != r.Host && fleet.Host(r.Home).Status != model.Cordoned
	})
}
