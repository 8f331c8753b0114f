package migrate

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const maxRounds = 30

// precopy does all that can be done before the freeze. It copies the forwarding
// state, which goes on following the router, and then its memory, in rounds,
// each of the pages written during the one before.
func (m *Migration) precopy(ctx context.Context) error {
	stream, cancel, err := m.channel.stateStream()
	if err == nil {
		m.replica, err = m.source.Replicate(ctx, stream, cancel)
	}
	if err != nil {
		return fmt.Errorf("copy the forwarding state: %w", err)
	}
	if _, err := m.round(ctx); err != nil {
		return err
	}
	if err := m.syncReplica(ctx); err != nil {
		return err
	}
	if err := m.getReady(ctx); err != nil {
		return err
	}
	return m.converge(ctx)
}

func (m *Migration) undoPrecopy() error {
	if m.replica != nil {
		m.replica.Detach()
		m.replica = nil
	}
	return nil
}

func (m *Migration) syncReplica(ctx context.Context) error {
	if err := m.replica.Barrier(ctx); err != nil {
		return fmt.Errorf("copy the forwarding state: %w", plain(ctx, m.entry.Record.GetTo(), err))
	}
	return nil
}

// getReady looks at the router again, since copying may have taken minutes.
func (m *Migration) getReady(ctx context.Context) (err error) {
	if m.survey, err = m.source.Survey(ctx); err != nil {
		return refusal{err}
	}
	ready, err := m.source.Ready()
	if err != nil {
		return err
	}
	ready.Migration = m.id()
	answer, err := m.target().Ready(ctx, ready)
	if err != nil {
		return err
	}
	m.note(answer.GetNotes()...)
	if err := m.journal(func(e *Entry) { e.Offered = true }); err != nil {
		return err
	}
	return m.checkpoint.Arm(ctx)
}

// converge copies until the predicted freeze stops improving, or fits a budget
// that the operator has chosen. If it cannot fit, the router is never frozen.
func (m *Migration) converge(ctx context.Context) error {
	asked := m.entry.Request.GetMaxFreeze()
	b := budgetFor(m.survey, asked)
	m.note(b.notes...)
	m.update(func(e *Entry) { e.Record.Timers, e.Record.Budget = m.survey.Timers, durationpb.New(b.limit) })
	var predicted time.Duration
	for previous := time.Duration(0); ; previous = predicted {
		last, err := m.round(ctx)
		if err != nil {
			return err
		}
		predicted = m.forecast.freeze(last)
		m.update(func(e *Entry) { e.Record.PredictedFreeze = durationpb.New(predicted) })
		fits := asked != nil && predicted*13/10 <= b.limit // with room for the forecast's error
		stalled := previous != 0 && predicted > previous*95/100
		if fits || stalled || len(m.entry.Record.GetRounds()) >= maxRounds {
			break
		}
	}
	if err := b.check(predicted); err != nil {
		return refusal{err}
	}
	return nil
}

// round copies what has changed. What it returns is also the best guess at what
// will have changed by the next.
func (m *Migration) round(ctx context.Context) (load, error) {
	sent, err := m.transfer(ctx, func() (uint64, error) {
		files, err := m.checkpoint.CopyFiles()
		if err != nil {
			return 0, err
		}
		memory, err := m.checkpoint.CopyMemory()
		return files + memory, err
	})
	if err != nil {
		return load{}, err
	}
	m.lastRound = time.Now()
	m.update(func(e *Entry) { e.Record.Rounds = append(e.Record.Rounds, sent) })
	return load{work: sent.GetDuration().AsDuration(), wire: float64(sent.GetSentBytes())}, nil
}

// transfer runs send, and waits until the target has stored what it sent.
func (m *Migration) transfer(ctx context.Context, send func() (uint64, error)) (*pb.Transfer, error) {
	defer context.AfterFunc(ctx, m.channel.interrupt)()
	start, before := time.Now(), m.channel.chunkBytes
	size, err := send()
	if err == nil {
		err = m.channel.flush(nil)
	}
	if err != nil {
		return nil, err
	}
	m.update(func(e *Entry) { e.Record.SentBytes = m.channel.shaper.sent.Load() })
	return &pb.Transfer{Bytes: size, SentBytes: m.channel.chunkBytes - before, Start: m.offset(start), Duration: durationpb.New(time.Since(start))}, nil
}
