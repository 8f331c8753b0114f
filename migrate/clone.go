package migrate

import (
	"context"
	"errors"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// errTargetDone means that the target has finished the migration already. It
// does that on its own if it loses this host.
var errTargetDone = errors.New("the target has finished")

// clone proves that the target's data plane, filled since precopy, holds what
// the control plane does. The control plane drives both data planes meanwhile.
func (m *Migration) clone(ctx context.Context) error {
	err := m.resumeThere(ctx)
	if m.targetDone = errors.Is(err, errTargetDone); err != nil && !m.targetDone {
		return err
	}
	m.note(m.source.EndStandIn(ctx)...)
	m.countRoutesLeft(ctx)
	if m.checkpoint != nil {
		m.checkpoint.Surrender()
	}
	m.closeTransfer()
	if m.targetDone {
		return nil
	}
	verified, err := m.target().VerifyClone(ctx, &pb.VerifyCloneRequest{Migration: m.id()})
	m.note(verified.GetNotes()...)
	return err
}
