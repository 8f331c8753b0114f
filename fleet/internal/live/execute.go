package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// MoveState is how far one move has come.
type MoveState string

// The states of a move.
const (
	Pending MoveState = "pending" // it was not started
	Running MoveState = "running" // its end was not seen; its agent goes on with it
	Done    MoveState = "done"    // the router is on the target, whatever the verdict
	Failed  MoveState = "failed"
)

// Outcome is what has become of one move.
type Outcome struct {
	model.Move
	State MoveState
	// Migration is the last record seen, if any.
	Migration *pb.Migration
	// Err is why it has stopped the plan.
	Err error
}

// Report is what has become of a plan.
type Report struct {
	Plan *model.Plan
	// Moves are in the order of Plan.Moves.
	Moves []Outcome
}

// Count counts the moves in one state.
func (r *Report) Count(state MoveState) (n int) {
	for _, o := range r.Moves {
		if o.State == state {
			n++
		}
	}
	return n
}

// execution is one run of a plan. All of it belongs to the goroutine in Execute.
type execution struct {
	*Fleet
	snapshot *Snapshot
	options  model.Options
	report   *Report
	expected *expectation
	// running has the moves under way, by router, and ended gets each at its end.
	running map[string]model.Move
	ended   chan ending
}

type ending struct {
	index int
	Outcome
}

// Execute carries out a plan that was made from the snapshot, whose Wake must be
// on and open by now. It starts no more moves once one has failed or got a bad
// verdict, the fleet has changed (a *ChangedError) or the lock is lost, and then
// waits for those under way. When ctx ends it returns at once, and leaves them
// to their agents. The report is never nil.
func (f *Fleet) Execute(ctx context.Context, s *Snapshot, plan *model.Plan, o model.Options) (*Report, error) {
	e := &execution{
		Fleet: f, snapshot: s, options: o, report: &Report{Plan: plan}, expected: expect(s, plan),
		running: map[string]model.Move{}, ended: make(chan ending),
	}
	for _, m := range plan.Moves() {
		e.report.Moves = append(e.report.Moves, Outcome{Move: m, State: Pending})
	}
	if f.settings.Planned != nil {
		f.settings.Planned(plan)
	}
	if f.settings.DryRun {
		return e.report, nil
	}
	first := 0
	for _, step := range plan.Steps {
		if err := e.step(ctx, first, len(step)); err != nil {
			return e.report, e.stopped(err)
		}
		first += len(step)
	}
	return e.report, nil
}

func (e *execution) stopped(cause error) error {
	progress := fmt.Sprintf("stopped after %d of %d moves", e.report.Count(Done), len(e.report.Moves))
	if running := e.report.Count(Running); running > 0 {
		progress += fmt.Sprintf(", with %d left to their agents", running)
	}
	return fmt.Errorf("%s: %w", progress, cause)
}

func (e *execution) step(ctx context.Context, first, count int) (stop error) {
	waiting := make([]int, count)
	for i := range waiting {
		waiting[i] = first + i
	}
	for {
		if stop == nil && slices.ContainsFunc(waiting, e.mayStart) {
			stop = e.check(ctx)
			// What has ended meanwhile may be a reason to stop too.
			if stop = cmp.Or(stop, e.collect(), context.Cause(ctx)); stop == nil {
				waiting = slices.DeleteFunc(waiting, func(i int) bool { return e.mayStart(i) && e.start(ctx, i) })
			}
		}
		if len(e.running) == 0 {
			return stop
		}
		stop = cmp.Or(stop, e.end(<-e.ended))
	}
}

// mayStart keeps the two ends of a pseudowire apart. Their agents would take
// turns too, but the one that waits holds a place, and its survey grows old.
func (e *execution) mayStart(i int) bool {
	m := e.report.Moves[i].Move
	neighbourMoves := slices.ContainsFunc(e.snapshot.routers[m.Router].GetSpec().GetPorts(), func(p *pb.Port) bool {
		_, moves := e.running[p.GetPseudowire().GetRouter()]
		return moves
	})
	return len(e.running) < e.settings.Parallel && !neighbourMoves && e.freezesFit(append(slices.Collect(maps.Values(e.running)), m))
}

// freezesFit reports whether each of the moves would keep its budget if all that
// share a host with it froze at once, and took that many times as long.
func (e *execution) freezesFit(moves []model.Move) bool {
	for _, m := range moves {
		sharing := 0
		for _, other := range moves {
			if other.From == m.From || other.To == m.To || other.From == m.To || other.To == m.From {
				sharing++
			}
		}
		if slack, known := e.snapshot.slack[m.Router]; known && sharing > slack {
			return false
		}
	}
	return true
}

func (e *execution) check(ctx context.Context) error {
	if err := e.checkUnchanged(ctx); err != nil {
		return err
	}
	return e.CheckLock(ctx)
}

func (e *execution) start(ctx context.Context, i int) bool {
	m := e.report.Moves[i].Move
	e.running[m.Router], e.report.Moves[i].State = m, Running
	if e.settings.Started != nil {
		e.settings.Started(m)
	}
	request := e.request(e.snapshot, m, e.options)
	go func() { // step waits for it
		record, err := e.client.Migrate(ctx, request, nil)
		e.ended <- ending{i, outcome(m, record, err)}
	}()
	return true
}

func outcome(m model.Move, record *pb.Migration, err error) Outcome {
	o := Outcome{Move: m, State: Failed, Migration: record, Err: err}
	switch {
	case err == nil:
		o.State, o.Err = Done, judge(record)
	case record.GetResult() == pb.Result_RESULT_DONE: // it ended just as ctx did
		o.State, o.Err = Done, cmp.Or(judge(record), err)
	case record.GetResult() == pb.Result_RESULT_RUNNING, record == nil && errors.Is(err, context.Canceled):
		o.State = Running
	}
	return o
}

// judge fails for a migration that the router's neighbours noticed.
func judge(record *pb.Migration) error {
	if v := record.GetVerdict(); v.GetGrade() == pb.Grade_GRADE_BAD {
		return fmt.Errorf("migration %s of %s to %s has a bad verdict: %s", record.GetId(), record.GetRouter(), record.GetTo(), v.GetSummary())
	}
	return nil
}

func (e *execution) collect() (stop error) {
	for {
		select {
		case ended := <-e.ended:
			stop = cmp.Or(stop, e.end(ended))
		default:
			return stop
		}
	}
}

func (e *execution) end(ended ending) error {
	delete(e.running, ended.Router)
	e.report.Moves[ended.index] = ended.Outcome
	if ended.State == Done {
		e.expected.hosts[ended.Router] = ended.To
	}
	if e.settings.Ended == nil || ended.State == Running {
		return ended.Err
	}
	return cmp.Or(ended.Err, e.settings.Ended(ended.Outcome))
}
