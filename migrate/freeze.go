package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	// restPatience is how long the daemons get to read their input once no more
	// comes. Their own BFD timers run meanwhile, so it must stay short.
	restPatience = 30 * time.Millisecond
	// busyPatience is how long to go on looking for such a moment.
	busyPatience = time.Minute
	// staleRound is the age at which a round is worth repeating.
	staleRound = 50 * time.Millisecond
)

// freeze moves the control plane. The source's data plane forwards throughout,
// the stand-in speaks for the daemons, and their messages wait in a queue.
func (m *Migration) freeze(ctx context.Context) error {
	stop, err := m.stopDaemons(ctx)
	if err != nil {
		return err
	}
	limit := m.entry.Record.GetBudget().AsDuration()
	within, cancel := context.WithDeadlineCause(ctx, stop.At.Add(limit), fmt.Errorf("the freeze overran its budget of %v", limit))
	defer cancel()
	for _, step := range []struct {
		name, pauseBefore string
		do                func(context.Context) error
	}{
		{"stop", "", m.source.Mute},
		{"dump", pauseFrozen, m.dump},
		{"restore", "", func(ctx context.Context) error { return m.restore(ctx, stop) }},
		{"commit", pauseRestored, m.commit},
	} {
		if err = m.pause(within, step.pauseBefore); err == nil {
			err = step.do(within)
		}
		if err != nil {
			return cmp.Or(context.Cause(within), err)
		}
		m.lap(step.name)
	}
	// There is no way back now, so the budget only ends a pause. If the rest
	// fails, clone tries it again.
	_ = m.pause(within, pauseCommitted)
	return m.resumeThere(context.WithoutCancel(ctx))
}

// stopDaemons holds the daemons' input and stops them once they have read all
// that came before. While they are too busy for that, they get their input back.
func (m *Migration) stopDaemons(ctx context.Context) (stop controlplane.Stop, err error) {
	for giveUp := time.Now().Add(busyPatience); ; {
		if time.Since(m.lastRound) > staleRound {
			if _, err := m.round(ctx); err != nil {
				return stop, err
			}
		}
		if err := m.syncReplica(ctx); err != nil {
			return stop, err
		}
		if err := m.source.Hold(time.Now().Add(restPatience + m.entry.Record.GetBudget().AsDuration() + rollbackAllowance)); err != nil {
			return stop, err
		}
		if stop, err = m.checkpoint.Freeze(restPatience); err == nil {
			break
		}
		if !errors.Is(err, controlplane.ErrBusy) {
			return stop, err
		}
		if time.Now().After(giveUp) {
			return stop, refusal{fmt.Errorf("for %v %w", busyPatience, err)}
		}
		_, notes, err := m.source.Unhold(func() error { return nil })
		if m.note(notes...); err != nil {
			return stop, err
		}
		if err := sleep(ctx, retryInterval); err != nil {
			return stop, err
		}
	}
	m.stoppedAt = stop.At
	for _, socket := range stop.Dropped {
		m.note("packets that lay unread in " + socket + " were dropped")
	}
	return stop, nil
}

// dump sends the last of the control plane and of the forwarding state.
func (m *Migration) dump(ctx context.Context) error {
	var group errgroup.Group
	group.Go(func() error { return m.syncReplica(ctx) })
	sent, err := m.transfer(ctx, func() (uint64, error) { return m.checkpoint.Dump(ctx) })
	if err := cmp.Or(err, group.Wait()); err != nil {
		return err
	}
	m.update(func(e *Entry) { e.Record.LastTransfer = sent })
	return m.undoPrecopy() // the target's namespace belongs to the daemons from here on
}

func (m *Migration) restore(ctx context.Context, stop controlplane.Stop) error {
	left := m.entry.Record.GetBudget().AsDuration() - time.Since(stop.At)
	lead := min(m.forecast.lead(m.forecast.restoreAfter(m.entry.Record.GetLastTransfer())), left*2/3)
	_, err := m.target().Restore(ctx, &pb.RestoreRequest{
		Migration: m.id(), Monotonic: durationpb.New(stop.Monotonic), Boot: durationpb.New(stop.Boot),
		Lead: durationpb.New(lead), DownPorts: m.source.DownPorts(), Checksum: m.channel.checksum.Sum(),
	})
	return err
}

// commit is the point of no return. The target holds every page by now, so the
// router survives the loss of this host from here on.
func (m *Migration) commit(ctx context.Context) error {
	if m.pausesAt(pauseRestored) { // the target's word is no longer fresh
		if _, err := m.locate(ctx, m.entry.Record.GetTo()); err != nil {
			return err
		}
	}
	m.mu.Lock()
	m.abort = nil
	m.mu.Unlock()
	if err := context.Cause(m.aborted); err != nil {
		return err
	}
	return m.journal(func(e *Entry) { e.Committed = true })
}

// resumeThere lets the daemons run on the target, and sends them what was held.
func (m *Migration) resumeThere(ctx context.Context) error {
	m.source.Committed()
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	defer context.AfterFunc(m.revoked, cancel)()
	h := m.entry.Handover
	_, unheard := m.target().Commit(ctx, &pb.CommitRequest{Migration: m.id(), Uid: h.GetUid(), Generation: h.GetGeneration()})
	if answered(unheard, codes.NotFound) {
		return errTargetDone
	}
	// Also without an answer: the target may learn of the commit in another way.
	held, notes, err := m.source.Redirect(m.entry.Target)
	if err := cmp.Or(unheard, err); err != nil {
		return err
	}
	m.endFreeze("resume", held)
	m.note(notes...)
	return nil
}

func (m *Migration) undoFreeze() error {
	held, notes, err := m.source.Unhold(func() error {
		if m.checkpoint == nil {
			return nil
		}
		return m.checkpoint.Thaw()
	})
	m.endFreeze("rollback", held)
	m.note(notes...)
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	m.note(m.source.EndStandIn(ctx)...)
	return err
}

// lap records the time since the freeze's last step.
func (m *Migration) lap(step string) {
	start := m.stoppedAt
	for _, earlier := range m.entry.Record.GetFreezeSteps() {
		start = start.Add(earlier.GetDuration().AsDuration())
	}
	lap := m.since(start, step)
	m.update(func(e *Entry) { e.Record.FreezeSteps = append(e.Record.FreezeSteps, lap) })
}

func (m *Migration) endFreeze(step string, held int) {
	if m.stoppedAt.IsZero() {
		return
	}
	freeze := time.Since(m.stoppedAt)
	m.lap(step)
	m.update(func(e *Entry) { e.Record.Freeze, e.Record.HeldFrames = durationpb.New(freeze), uint32(held) })
	m.stoppedAt = time.Time{}
}
