package migrate

import (
	"context"

	"google.golang.org/grpc/codes"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// cleanup lets the packets in flight drain, removes the old data plane and
// control plane, and hands the counters on.
func (m *Migration) cleanup(ctx context.Context) (err error) {
	if !m.entry.Removing {
		var counters []*pb.PortCounters
		if !m.targetDone { // or it has closed the tunnels, and wants no counters
			if counters, err = m.source.Drain(ctx, m.entry.Target); err != nil {
				return err
			}
		}
		if err := m.journal(func(e *Entry) { e.Removing, e.Counters = true, counters }); err != nil {
			return err
		}
	}
	if err := m.source.Remove(); err != nil {
		return err
	}
	// Neighbours first: the router may move again as soon as the target is told.
	if err := m.repointAll(ctx, pb.RepointRequest_ACTION_SETTLE); err != nil {
		return err
	}
	_, err = m.target().Finish(ctx, &pb.FinishRequest{Migration: m.id(), Counters: m.entry.Counters})
	if answered(err, codes.NotFound) {
		return nil
	}
	return err
}
