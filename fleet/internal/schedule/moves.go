package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// mostFailures bounds the failed moves of a phase. Each may have frozen a router.
const mostFailures = 3

// move carries a plan out. Its verdicts are read from the agents afterwards, by
// this scheduler or the next, so that none is missed in a crash.
func (s *Scheduler) move(ctx context.Context, view *live.Snapshot, plan *model.Plan) error {
	batch := &Batch{Moves: plan.Moves(), Earlier: []string{}}
	earlier, err := s.migrationsOf(ctx, batch)
	if err != nil {
		return err
	}
	for _, m := range earlier {
		batch.Earlier = append(batch.Earlier, m.GetId())
	}
	err = s.change(ctx, func(st *State) {
		if st.Halt == nil {
			st.Unjudged = batch
		}
	})
	if err != nil {
		return err
	}
	if s.state.Halt != nil {
		return errHalted
	}
	s.Log.Info("carrying out a plan", "kind", plan.Kind, "moves", len(batch.Moves), "hosts_on", plan.After.HostsOn)
	_, err = s.Fleet.Execute(ctx, view, plan, s.Options)
	return errors.Join(err, s.judge(ctx))
}

var errHalted = errors.New("the scheduler has been paused")

// migrationsOf returns the batch's own. With an error, some may be missing.
func (s *Scheduler) migrationsOf(ctx context.Context, batch *Batch) ([]*pb.Migration, error) {
	all, err := s.Agents.Migrations(ctx)
	if partial, ok := errors.AsType[*client.PartialError](err); ok {
		err = nil
		for i, host := range partial.Hosts {
			if slices.ContainsFunc(batch.Moves, func(m model.Move) bool { return m.From == host }) {
				err = partial.Unwrap()[i]
			}
		}
	}
	return slices.DeleteFunc(all, func(m *pb.Migration) bool {
		return !slices.Contains(batch.Moves, model.Move{Router: m.GetRouter(), From: m.GetFrom(), To: m.GetTo()}) || slices.Contains(batch.Earlier, m.GetId())
	}), err
}

// judge reads what has become of the last plan, once all its moves have ended.
func (s *Scheduler) judge(ctx context.Context) error {
	if s.state.Unjudged == nil {
		return nil
	}
	migrations, unheard := s.migrationsOf(ctx, s.state.Unjudged)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	var halts, failed []string
	open, now := false, s.Now()
	for _, m := range migrations {
		what := fmt.Sprintf("migration %s of %s from %s to %s", m.GetId(), m.GetRouter(), m.GetFrom(), m.GetTo())
		switch result := m.GetResult(); {
		case m.GetVerdict().GetGrade() == pb.Grade_GRADE_BAD:
			halts = append(halts, what+" has a bad verdict: "+m.GetVerdict().GetSummary())
		case result == pb.Result_RESULT_UNFINISHED:
			halts = append(halts, what+" is unfinished: "+m.GetError())
		case result == pb.Result_RESULT_RUNNING:
			s.warn("waiting for a migration", "migration", m.GetId(), "router", m.GetRouter())
			open = true
		case result == pb.Result_RESULT_REFUSED || result == pb.Result_RESULT_ROLLED_BACK:
			if failed = append(failed, m.GetRouter()); s.state.Failures+len(failed) == mostFailures {
				halts = append(halts, fmt.Sprintf("%d moves have failed, the last being %s: %s", mostFailures, what, m.GetError()))
			}
		}
	}
	switch {
	case unheard == nil:
		s.unheardSince = time.Time{}
	case s.unheardSince.IsZero() || now.Sub(s.unheardSince) <= s.Config.Power.Timeout:
		s.warn("waiting for a verdict", "error", unheard.Error())
		s.unheardSince, open = cmp.Or(s.unheardSince, now), true
	default:
		s.unheardSince, halts = time.Time{}, append(halts, "the verdicts of a plan cannot be read: "+unheard.Error())
	}
	if open && len(halts) == 0 {
		return nil
	}
	return s.change(ctx, func(st *State) {
		for _, reason := range halts {
			st.halt(now, reason)
		}
		if open {
			// The moves that run on are still to be judged, and these not again.
			for _, m := range migrations {
				if m.GetResult() != pb.Result_RESULT_RUNNING {
					st.Unjudged.Earlier = append(st.Unjudged.Earlier, m.GetId())
				}
			}
		} else {
			st.Unjudged, st.Judged = nil, now
		}
		for _, router := range failed {
			st.Resting[router] = now.Add(s.Config.Hold)
			st.Failures++
		}
	})
}
