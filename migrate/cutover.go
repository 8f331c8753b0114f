package migrate

import (
	"context"
	"fmt"
	"slices"
	"time"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// cutover moves the links one by one. Both data planes can send on every link,
// so it does not matter which of them a packet comes to, or for how long some
// links are on each host.
func (m *Migration) cutover(ctx context.Context) error {
	if m.targetDone {
		return nil
	}
	if _, err := m.target().OpenLinks(ctx, &pb.OpenLinksRequest{Migration: m.id()}); err != nil {
		return err
	}
	for _, port := range m.entry.Handover.GetSpec().GetPorts() {
		if slices.Contains(m.entry.Record.GetMovedPorts(), port.GetName()) {
			continue
		}
		if err := m.moveLink(ctx, port); err != nil {
			return fmt.Errorf("move the link of %s: %w", port.GetName(), err)
		}
		if err := m.pause(ctx, port.GetName()); err != nil {
			return err
		}
	}
	return nil
}

func (m *Migration) moveLink(ctx context.Context, port *pb.Port) (err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	start := time.Now()
	switch {
	case port.GetPseudowire() != nil:
		err = m.repoint(ctx, port, pb.RepointRequest_ACTION_POINT)
	case port.GetAttachment() != nil:
		err = m.handOver(ctx, port.GetName())
	}
	if err != nil {
		return err
	}
	if _, err := m.target().TakePort(ctx, &pb.TakePortRequest{Migration: m.id(), Port: port.GetName()}); err != nil {
		return err
	}
	return m.journal(linkMoved(m.since(start, port.GetName())))
}

func linkMoved(move *pb.Phase) func(*Entry) {
	return func(e *Entry) {
		e.Record.MovedPorts, e.Record.LinkMoves, e.Step = append(e.Record.MovedPorts, move.GetName()), append(e.Record.LinkMoves, move), 0
	}
}

// handOver moves an attachment, in steps that the two hosts take in turn.
func (m *Migration) handOver(ctx context.Context, port string) (err error) {
	for _, step := range tunnel.Steps() {
		switch {
		case step <= m.entry.Step:
			continue
		case step.OnSource():
			err = m.source.StepLink(ctx, port, step)
		default:
			_, err = m.target().StepLink(ctx, &pb.StepLinkRequest{Migration: m.id(), Port: port, Step: uint32(step)})
		}
		if err == nil {
			err = m.journal(func(e *Entry) { e.Step = step })
		}
		if err != nil {
			return err
		}
	}
	return nil
}
