package schedule

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/cordon"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// observe returns the fleet, with all that the scheduler knows laid over it.
func (s *Scheduler) observe(ctx context.Context) (*live.Snapshot, error) {
	var asleep []*pb.Facts
	for name, host := range s.state.Hosts {
		facts := &pb.Facts{}
		if proto.Unmarshal(host.Facts, facts) != nil || facts.GetHost().GetName() != name {
			return nil, fmt.Errorf("%s %w", s.Store, errDamaged)
		}
		asleep = append(asleep, facts)
	}
	view, err := s.Fleet.Snapshot(ctx, asleep...)
	if err != nil {
		return nil, err
	}
	// This also picks up a pause that came while the round waited for the lock.
	if err := s.change(ctx, func(st *State) { st.note(view, s.Now()) }); err != nil {
		return nil, err
	}
	for i := range view.State.Hosts {
		h := &view.State.Hosts[i]
		if err := s.liftStrayCordon(ctx, h, view.Facts[h.Name]); err != nil {
			return nil, err
		}
		if s.state.Hosts[h.Name].Stage == Failed {
			// It draws no power, and no plan may count on it.
			h.Status = model.Silent
		}
		if s.Switch(h.Name) == nil {
			h.AlwaysOn = "it has no switch"
		} else if slices.Contains(s.Addresses, view.Facts[h.Name].GetHost().GetUnderlayAddress()) {
			h.AlwaysOn = "the scheduler runs on it"
			s.warn("a host stays on, since the scheduler runs on it", "host", h.Name)
		}
	}
	for i := range view.State.Routers {
		if r := &view.State.Routers[i]; !s.state.Resting[r.Name].IsZero() {
			r.Pinned = "its last move failed"
		}
	}
	return view, nil
}

// note records who is silent and what others have moved, and forgets what has run out.
func (s *State) note(view *live.Snapshot, now time.Time) {
	for host := range view.Silent {
		if s.Silent[host].IsZero() {
			s.Silent[host] = now
		}
	}
	maps.DeleteFunc(s.Silent, func(host string, _ time.Time) bool { return view.Silent[host] == nil })
	maps.DeleteFunc(s.Hosts, func(name string, h Host) bool { return h.Stage == Failed && view.State.Host(name) == nil })
	for _, r := range view.State.Routers {
		if s.Phase == Spreading && r.Moved.After(s.Since) && r.Moved.After(s.Judged) && !slices.Contains(s.Left, r.Name) {
			s.Left = append(s.Left, r.Name)
		}
	}
	over := func(_ string, until time.Time) bool { return !until.After(now) }
	maps.DeleteFunc(s.KeptOn, over)
	maps.DeleteFunc(s.Resting, over)
}

// liftStrayCordon is the one place that lifts the scheduler's cordons: from
// each host that answers, and is not on its way down.
func (s *Scheduler) liftStrayCordon(ctx context.Context, h *model.Host, facts *pb.Facts) error {
	if !slices.ContainsFunc(facts.GetHost().GetCordons(), ours) {
		return nil
	}
	if _, err := s.Agents.Uncordon(ctx, h.Name, cordon.Scheduler); err != nil {
		return err
	}
	if facts.Host.Cordons = slices.DeleteFunc(facts.Host.Cordons, ours); len(facts.GetHost().GetCordons()) == 0 {
		h.Status = model.Up
	}
	return nil
}
