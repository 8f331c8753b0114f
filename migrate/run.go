package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	// retryInterval paces the calls that must work in the end.
	retryInterval = 200 * time.Millisecond
	// patience is how long they may fail before the operator is told.
	patience = 15 * time.Second
	// undoPatience is how long the result of a rollback waits for other hosts.
	undoPatience = 2 * time.Second
)

// Run drives the migration until nothing is left to do, or ctx ends. It calls
// over when the router is free for another, just before the result is shown.
func (m *Migration) Run(ctx context.Context, over func()) {
	m.log.Info("migration began", "to", m.entry.Record.GetTo(), "dataplane", m.entry.Record.GetDataplane(), "dry_run", m.entry.Request.GetDryRun())
	m.settle(ctx, m.advance(ctx), over)
}

// Recover is Run for a migration that an earlier agent began.
func (m *Migration) Recover(ctx context.Context, over func()) {
	m.recovered = true
	cause := fmt.Errorf("the agent on %s was restarted", m.entry.Record.GetFrom())
	if m.entry.Committed {
		m.note(cause.Error() + ", so some times and counts are missing")
	}
	m.settle(ctx, cause, over)
}

// settle finishes a migration that has committed, and undoes any other.
func (m *Migration) settle(ctx context.Context, cause error, over func()) {
	defer m.peers.close()
	if m.entry.Committed {
		m.finish(ctx, over)
	}
	if m.entry.Revoked {
		cause = fmt.Errorf("the operator declared %s lost", m.entry.Record.GetTo())
	}
	if !m.entry.Committed {
		m.rollBack(ctx, cause, over)
	}
}

// advance runs the phases up to the commit.
func (m *Migration) advance(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(m.aborted, func() { cancel(context.Cause(m.aborted)) })()
	before, _ := m.entry.phases()
	for _, p := range before {
		if err := m.runPhase(ctx, p); err != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		if m.entry.Request.GetDryRun() {
			break
		}
	}
	return nil
}

// rollBack undoes every phase, this host's part first. The other hosts may be
// out of reach, and the router must not wait for them.
func (m *Migration) rollBack(ctx context.Context, cause error, over func()) {
	if m.entry.Record.GetResult() == pb.Result_RESULT_RUNNING {
		before, _ := m.entry.phases()
		for _, p := range slices.Backward(before) {
			if err := p.undo(m); err != nil {
				m.note(fmt.Sprintf("undoing %s failed: %v", p.name, err))
			}
		}
		m.reclaim(ctx)
		err := m.undoElsewhere(ctx)
		if err != nil {
			m.note(fmt.Sprintf("what the migration left on another host goes when that answers: %v", err))
		}
		m.conclude(ctx, m.failureResult(cause), cause, err == nil, over)
	}
	for !m.entry.Closed && sleep(ctx, 5*retryInterval) == nil {
		if m.undoElsewhere(ctx) == nil {
			_ = m.journal(func(e *Entry) { e.Closed = true }) // or the loop goes on
		}
	}
}

func (m *Migration) failureResult(cause error) pb.Result {
	if _, refused := errors.AsType[refusal](cause); refused || answered(cause, codes.ResourceExhausted) {
		return pb.Result_RESULT_REFUSED
	}
	if cause == nil {
		return pb.Result_RESULT_FEASIBLE
	}
	return pb.Result_RESULT_ROLLED_BACK
}

// refusal is a reason, found before the freeze, not to go on.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func (m *Migration) undoElsewhere(ctx context.Context) error {
	if m.entry.Handover == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoPatience)
	defer cancel()
	if m.entry.Revoked { // the target finds its copy stale, if it ever comes back
		return m.repointAll(ctx, pb.RepointRequest_ACTION_CLAIM)
	}
	// The neighbours must not wait for a target that is gone, nor it for them.
	discarded := make(chan error)
	go func() {
		_, err := m.target().Discard(ctx, &pb.DiscardRequest{Migration: m.id()})
		discarded <- err
	}()
	return errors.Join(m.repointAll(ctx, pb.RepointRequest_ACTION_CANCEL), <-discarded)
}

// finish runs the phases after the commit, from the start, until they all work
// or the commit is revoked.
func (m *Migration) finish(ctx context.Context, over func()) {
	for since := time.Now(); ; {
		err := m.finishOnce(ctx)
		if err == nil {
			m.conclude(ctx, pb.Result_RESULT_DONE, nil, true, over)
			return
		}
		if m.revoking() {
			if err = m.journal(revocation); err == nil {
				return
			}
		}
		wait := retryInterval
		if time.Since(since) > patience {
			wait *= 5
			verdict := m.Entry().Record.GetVerdict()
			if verdict == nil { // for now; the end brings another
				verdict = m.judge(ctx)
			}
			m.update(func(e *Entry) {
				e.Record.Verdict = verdict
				e.Record.Result, e.Record.Error = pb.Result_RESULT_UNFINISHED, m.explain(pb.Result_RESULT_UNFINISHED, err)
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-m.resume:
			since = time.Now()
		case <-time.After(wait):
		}
	}
}

func (m *Migration) finishOnce(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if !m.entry.Removing {
		defer context.AfterFunc(m.revoked, cancel)()
	}
	_, after := m.entry.phases()
	for _, p := range after {
		if m.revoking() {
			return m.revoked.Err()
		}
		if err := m.runPhase(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

func (m *Migration) conclude(ctx context.Context, result pb.Result, cause error, closed bool, over func()) {
	verdict := m.judge(context.WithoutCancel(ctx)) // also if the agent is stopping
	total := durationpb.New(time.Since(m.entry.Record.GetStarted().AsTime()))
	conclusion := func(e *Entry) {
		e.Record.Result, e.Record.Error, e.Record.Total, e.Closed = result, m.explain(result, cause), total, closed
		e.Record.Verdict = verdict
		e.Offered = e.Offered && (m.recovered || e.Record.GetLastTransfer() != nil) // or nothing was restored
	}
	over()
	last := m.Entry()
	conclusion(&last)
	m.host.Ended(last.Record)
	if err := m.journal(conclusion); err != nil {
		// The journal still says whether it committed, which is all that a
		// restart needs to come to the same end.
		m.note(err.Error())
		m.update(conclusion)
	}
	m.logVerdict(verdict)
	m.log.Info("migration ended", "result", result.String(), "freeze", m.entry.Record.GetFreeze().AsDuration(), "total", total.AsDuration(), "error", cause)
}

// explain puts a failure in one sentence.
func (m *Migration) explain(result pb.Result, cause error) string {
	if cause == nil {
		return ""
	}
	r, why := m.entry.Record, strings.ReplaceAll(cause.Error(), "\n", "; ")
	switch result {
	case pb.Result_RESULT_REFUSED:
		return fmt.Sprintf("cannot migrate %s to %s: %s", r.GetRouter(), r.GetTo(), why)
	case pb.Result_RESULT_UNFINISHED:
		return fmt.Sprintf("%s has been handed to %s, but %s still forwards for it and keeps trying to finish: %s", r.GetRouter(), r.GetTo(), r.GetFrom(), why)
	default:
		return fmt.Sprintf("%s was not moved to %s and runs on %s: %s", r.GetRouter(), r.GetTo(), r.GetFrom(), why)
	}
}
