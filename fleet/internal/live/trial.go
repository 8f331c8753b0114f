package live

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// mostRefusals bounds the hosts that one router is offered to. What that many
// refuse is most likely a fault of the router, and each offer is a new plan.
const mostRefusals = 8

// trials remembers what the agents' dry runs have said.
type trials struct {
	state    *model.State
	options  model.Options
	feasible map[model.Move]bool
	// refusals and slack are by router.
	refusals, slack map[string]int
}

func (f *Fleet) newTrials(s *Snapshot, o model.Options) *trials {
	t := &trials{state: s.State.Clone(), options: o, feasible: map[model.Move]bool{}, refusals: map[string]int{}, slack: s.slack}
	if t.options.Forbid = map[string]map[string]string{}; f.settings.Bandwidth != 0 {
		t.options.MigrationRate = float64(f.settings.Bandwidth)
	}
	for router, hosts := range o.Forbid {
		t.options.Forbid[router] = maps.Clone(hosts)
	}
	return t
}

func (t *trials) refuse(m model.Move, why string) error {
	if _, again := t.options.Forbid[m.Router][m.To]; again {
		return fmt.Errorf("cannot migrate %s to %s: %s", m.Router, m.To, why)
	}
	if t.options.Forbid[m.Router] == nil {
		t.options.Forbid[m.Router] = map[string]string{}
	}
	t.options.Forbid[m.Router][m.To] = why
	if t.refusals[m.Router]++; t.refusals[m.Router] == mostRefusals {
		t.state.Router(m.Router).Pinned = fmt.Sprintf("its dry runs to %d hosts were refused, the last because %s", mostRefusals, why)
	}
	return nil
}

// Prepare returns a plan whose moves have passed their agents' dry runs. It
// plans again without each move that is refused, so its error may be a
// *model.BlockedError with an agent's reason.
func (f *Fleet) Prepare(ctx context.Context, s *Snapshot, o model.Options, planner Planner) (*model.Plan, error) {
	for t := f.newTrials(s, o); ; {
		plan, err := planner(t.state, t.options)
		if err != nil {
			return nil, err
		}
		moves := triable(s, plan)
		request := func(m model.Move) *pb.MigrateRequest { return f.request(s, m, o) }
		if passed, err := f.try(ctx, t, moves, request); err != nil {
			return nil, err
		} else if !passed {
			continue
		}
		if untried := len(plan.Moves()) - len(moves); untried > 0 {
			plan.Notes = append(plan.Notes, fmt.Sprintf(
				"%d of the moves had no dry run: they need an earlier move, or a host that is still closed", untried))
		}
		return plan, nil
	}
}

// triable returns the moves that an agent could accept now. The others need a
// host to be opened, or room that an earlier step makes.
func triable(s *Snapshot, plan *model.Plan) (moves []model.Move) {
	moved, left := map[string]bool{}, map[string]bool{}
	for _, step := range plan.Steps {
		for _, m := range step {
			if target := s.Facts[m.To]; !moved[m.Router] && !left[m.To] && target != nil && len(target.GetHost().GetCordons()) == 0 {
				moves = append(moves, m)
			}
		}
		for _, m := range step {
			moved[m.Router], left[m.From] = true, true
		}
	}
	return moves
}

// try has each move's source make a dry run, and notes the refusals.
func (f *Fleet) try(ctx context.Context, t *trials, moves []model.Move, request func(model.Move) *pb.MigrateRequest) (passed bool, err error) {
	moves = slices.DeleteFunc(slices.Clone(moves), func(m model.Move) bool { return t.feasible[m] })
	records := make([]*pb.Migration, len(moves))
	together := min(f.settings.Parallel, len(moves))
	var group errgroup.Group
	group.SetLimit(together)
	for i, m := range moves {
		group.Go(func() (err error) {
			records[i], err = f.dryRun(ctx, request(m))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return false, err
	}
	passed = true
	for i, m := range moves {
		record := records[i]
		// Each dry run measures the link and the hosts, which the others were using.
		if over := overrun(record); over > 1 && over <= float64(together) {
			if record, err = f.dryRun(ctx, request(m)); err != nil {
				return false, err
			}
		}
		if t.feasible[m] = record.GetResult() == pb.Result_RESULT_FEASIBLE; t.feasible[m] {
			if over := overrun(record); over > 0 {
				t.slack[m.Router] = max(1, int(1/over))
			}
			continue
		}
		f.notice("%s", record.GetError())
		why := strings.TrimPrefix(record.GetError(), fmt.Sprintf("cannot migrate %s to %s: ", m.Router, m.To))
		if passed, err = false, t.refuse(m, why); err != nil {
			return false, err
		}
	}
	return passed, nil
}

// overrun is the predicted freeze as a multiple of the budget, or zero if unknown.
func overrun(m *pb.Migration) float64 {
	if budget := m.GetBudget().AsDuration(); budget > 0 {
		return float64(m.GetPredictedFreeze().AsDuration()) / float64(budget)
	}
	return 0
}

// dryRun returns a record that is feasible or refused.
func (f *Fleet) dryRun(ctx context.Context, request *pb.MigrateRequest) (*pb.Migration, error) {
	request.DryRun, request.PauseAt = true, nil
	record, err := f.client.Migrate(ctx, request, nil)
	if err != nil && record.GetResult() != pb.Result_RESULT_REFUSED {
		return nil, fmt.Errorf("the dry run of %s to %s failed, and nothing was moved: %w", request.GetRouter(), request.GetTo(), err)
	}
	return record, nil
}

// request is for one of a plan's moves, all of which keep the router's home.
func (f *Fleet) request(s *Snapshot, m model.Move, o model.Options) *pb.MigrateRequest {
	request := &pb.MigrateRequest{Router: m.Router, From: m.From, To: m.To, KeepHome: true, Bandwidth: f.settings.Bandwidth}
	if f.settings.MaxFreeze > 0 {
		request.MaxFreeze = durationpb.New(f.settings.MaxFreeze)
	}
	limited := slices.ContainsFunc(s.State.Links, func(l model.Link) bool { return l.Capacity > 0 }) ||
		s.State.Host(m.From).Uplink > 0 || s.State.Host(m.To).Uplink > 0
	if limited && request.GetBandwidth() == 0 {
		request.Bandwidth = uint64(o.MigrationRate)
	}
	return request
}
