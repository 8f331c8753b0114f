package router

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// What an arrival does when the source falls silent, or the agent restarts.

const (
	pollInterval = 100 * time.Millisecond
	// silence is how long the source may be unreachable after the commit before
	// the links are taken from it. Its data plane gets no updates meanwhile.
	silence = 500 * time.Millisecond
	// abandonment is how long an arrival that cannot have committed is kept.
	abandonment = 30 * time.Second
	// inFlight is longer than a frame takes through the source's data plane.
	inFlight = 100 * time.Millisecond
)

// recoverArrival takes up a router that the source may have committed.
func (r *Router) recoverArrival(intact bool) error {
	a, err := r.newArrival()
	if intact && err == nil {
		err = r.openParts()
		r.adoptContainer()
	}
	if err != nil || !r.stored().Arrival.Committed {
		return err
	}
	// The jacks are as the last agent left them, and so are the daemons.
	if intact {
		a.feedSource()
	}
	r.locked(func() { a.committed = true })
	a.decide()
	return nil
}

// watchSource asks the source for the outcome until the arrival is over.
func (a *Arrival) watchSource() {
	for heard := time.Now(); ; {
		select {
		case <-a.interrupted.Done():
			return
		case <-a.r.watching.Done():
			return
		case <-time.After(pollInterval):
		}
		ctx, cancel := context.WithTimeout(a.r.watching, 2*silence)
		answer, err := pb.NewPeerServiceClient(a.conn).GetOutcome(ctx, &pb.GetOutcomeRequest{Migration: a.id})
		cancel()
		if err == nil {
			heard = time.Now()
		}
		if a.r.watching.Err() != nil {
			return
		}
		if err := a.do(func() error { return a.react(answer.GetOutcome(), time.Since(heard)) }); err != nil && a.interrupted.Err() == nil {
			a.r.log.Warn("cannot settle the migration yet", "migration", a.id, "error", err)
		}
	}
}

func (a *Arrival) react(outcome pb.GetOutcomeResponse_Outcome, silent time.Duration) error {
	r := a.r
	switch {
	case a.committed:
		if silent > silence || r.stored().Arrival.Alone || r.forwarder == nil {
			return a.takeOver(r.watching)
		}
		return a.own()
	case outcome == pb.GetOutcomeResponse_OUTCOME_COMMITTED:
		return a.commit()
	case outcome == pb.GetOutcomeResponse_OUTCOME_ROLLED_BACK,
		silent > abandonment && a.restore != nil && !a.restored:
		return a.discard()
	}
	// If the daemons are restored and the source is silent, it may be running
	// them again, or may have committed. They stay stopped until it says.
	return nil
}

// takeOver moves the remaining links without the source. That loses nothing if
// its data plane is still there, so a wrong guess does no harm.
func (a *Arrival) takeOver(ctx context.Context) error {
	r := a.r
	if err := a.own(); err != nil {
		return err
	}
	if !r.stored().Arrival.Alone {
		r.log.Warn("finishing the migration without its source", "migration", a.id)
		if err := r.save(func(record *store.Router) { record.Arrival.Alone = true }); err != nil {
			return err
		}
	}
	if r.forwarder == nil { // this host has restarted, and the daemons start afresh
		r.letGo()
		if err := r.boot(ctx, nil); err != nil {
			r.letGo()
			return err
		}
	}
	if err := a.openLinks(); err != nil {
		return err
	}
	for i, port := range r.ports() {
		moved := r.control.jacks[i].Output() == tunnel.ToJack(r.forwarder.controls[i])
		if port.GetAttachment() != nil && !moved {
			if err := r.forwarder.wires[i].EndHandover(); err != nil {
				return err
			}
		}
		if err := r.patchLocally(r.forwarder, i); err != nil {
			return err
		}
	}
	if err := a.repointAll(ctx, pb.RepointRequest_ACTION_POINT); err != nil {
		return err
	}
	time.Sleep(inFlight)
	if err := a.repointAll(ctx, pb.RepointRequest_ACTION_SETTLE); err != nil {
		return err
	}
	return a.finish(ctx, nil)
}

func (a *Arrival) repointAll(ctx context.Context, action pb.RepointRequest_Action) error {
	ctx, cancel := context.WithTimeout(ctx, 2*silence)
	defer cancel()
	return each(a.r.Spec().GetPorts(), func(port *pb.Port) error {
		far := port.GetPseudowire()
		if far == nil {
			return nil
		}
		conn, err := a.r.host.Dial(far.GetHost())
		if err != nil {
			return err
		}
		_, err = pb.NewPeerServiceClient(conn).Repoint(ctx, &pb.RepointRequest{Migration: a.id, Action: action, Router: far.GetRouter(), Port: far.GetPort()})
		if status.Code(err) == codes.NotFound {
			err = nil
		}
		return errors.Join(err, conn.Close())
	})
}
