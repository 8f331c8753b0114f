package router

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// What an arrival does when the source falls silent, or the agent restarts.

const (
	pollInterval = 50 * time.Millisecond
	// silence is how long the source's agent may be unreachable after the commit
	// before the links are taken from it. Its data plane gets no updates meanwhile.
	silence = time.Second
	// hush takes its place when that data plane does not answer either.
	hush = 200 * time.Millisecond
	// abandonment is how long an arrival that cannot have committed is kept.
	abandonment = 30 * time.Second
	// inFlight is longer than a frame takes through the source's data plane.
	inFlight = 100 * time.Millisecond
)

// recoverArrival takes up a router that the source may have committed.
func (r *Router) recoverArrival(intact bool) error {
	a, err := r.newArrival()
	if intact && err == nil {
		if err = r.openParts(); err == nil {
			r.loadTimers()
		}
		r.adoptContainer()
	}
	// After a restart of the host the source may have taken the router back, so
	// its word is needed again, unless it is the one that was lost.
	if stored := r.stored().Arrival; err != nil || !stored.Committed || !intact && !stored.Alone {
		return err
	}
	// The jacks are as the last agent left them, and so are the daemons.
	if intact {
		a.feedSource()
		a.leaveSource()
	}
	r.locked(func() { a.committed = true })
	a.decide()
	return nil
}

// watchSource asks the source for the outcome until the arrival is over.
func (a *Arrival) watchSource() {
	complaint, patience := "", silence
	var unanswered time.Time // when the first call since the last answer was made
	for {
		select {
		case <-a.interrupted.Done():
			return
		case <-a.r.watching.Done():
			return
		case <-time.After(pollInterval):
		}
		if unanswered.IsZero() {
			unanswered = time.Now()
		}
		ctx, cancel := context.WithTimeout(a.r.watching, patience)
		answer, err := pb.NewPeerServiceClient(a.conn).GetOutcome(ctx, &pb.GetOutcomeRequest{Migration: a.id})
		cancel()
		silent := time.Since(unanswered)
		if err == nil {
			unanswered, silent = time.Time{}, 0
		}
		if a.r.watching.Err() != nil {
			return
		}
		err = a.do(func() error {
			if a.committed || a.restored {
				patience = hush
			}
			return a.react(answer, silent)
		})
		if err != nil && a.interrupted.Err() == nil && err.Error() != complaint {
			complaint = err.Error()
			a.r.log.Warn("cannot settle the migration yet", "migration", a.id, "error", err)
		}
	}
}

// react acts on the source's answer, which is nil if there was none.
func (a *Arrival) react(answer *pb.GetOutcomeResponse, silent time.Duration) error {
	r, stored := a.r, a.r.stored().Arrival
	switch {
	case r.removeIfStale():
		return nil
	case a.committed:
		if stored.Alone || r.forwarder == nil || answer.GetDataPlaneLost() || silent > silence ||
			silent > hush && a.unmoved() != nil && !a.sourceForwards(r.watching) {
			return a.takeOver(r.watching)
		}
		return a.own()
	case answer.GetOutcome() == pb.Outcome_OUTCOME_COMMITTED:
		return a.commit()
	case answer.GetOutcome() == pb.Outcome_OUTCOME_ROLLED_BACK, silent > abandonment && !a.mayHaveCommitted():
		return a.discard()
	}
	// If the daemons are restored and the source is silent, it may be running
	// them again, or may have committed. They stay stopped until it says.
	return nil
}

// mayHaveCommitted is true once the daemons are restored, and after a restart of
// the agent, which cannot tell whether they were.
func (a *Arrival) mayHaveCommitted() bool {
	return a.r.stored().Arrival.Ready && (a.restore == nil || a.restored)
}

// sourceForwards reports whether the source's data plane answers, as it does
// without its agent.
func (a *Arrival) sourceForwards(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, inFlight)
	defer cancel()
	ports := a.r.ports()
	return len(ports) > 0 && a.r.host.Panel.Drain(ctx, a.tunnel(fromControl, ports[0])) == nil
}

// takeOver moves the remaining links without the source. That loses nothing if
// its data plane is still there, so a wrong guess does no harm.
func (a *Arrival) takeOver(ctx context.Context) error {
	r := a.r
	if !r.stored().Arrival.Alone {
		r.log.Warn("finishing the migration without its source", "migration", a.id)
		if err := a.own(); err != nil {
			return err
		}
		if err := r.save(func(record *store.Router) { record.Arrival.Alone = true }); err != nil {
			return err
		}
	}
	r.supervise()
	if r.forwarder == nil { // this host has restarted, and the daemons start afresh
		if err := r.reboot(ctx); err != nil {
			return err
		}
	}
	if err := a.openLinks(); err != nil {
		return err
	}
	point, settle := pb.RepointRequest_ACTION_POINT, pb.RepointRequest_ACTION_SETTLE
	if r.stored().Arrival.Forced {
		point, settle = pb.RepointRequest_ACTION_CLAIM, pb.RepointRequest_ACTION_CLAIM
	}
	pointed := make(chan error, 1)
	go func() { pointed <- a.repointAll(ctx, point) }() // until its own timeout
	// While frames come to a data plane on the source, it needs its attachments.
	// Without one, they must not wait for a far end that may be gone with it.
	if a.unmoved() != nil && a.sourceForwards(ctx) {
		if err := <-pointed; err != nil {
			return err
		}
		close(pointed)
		time.Sleep(inFlight)
	}
	if err := errors.Join(a.takePorts(), <-pointed); err != nil {
		return err
	}
	time.Sleep(inFlight)
	if err := a.repointAll(ctx, settle); err != nil {
		return err
	}
	return a.finish(ctx, nil)
}

func (a *Arrival) takePorts() error {
	r := a.r
	for i, port := range r.ports() {
		if port.GetAttachment() != nil && !a.moved(i) {
			if err := r.forwarder.wires[i].EndHandover(); err != nil {
				return err
			}
		}
		if err := r.patchLocally(r.forwarder, i); err != nil {
			return err
		}
	}
	a.leaveSource()
	return nil
}

func (a *Arrival) repointAll(ctx context.Context, action pb.RepointRequest_Action) error {
	ctx, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	h := a.r.host
	return each(a.r.Spec().GetPorts(), func(port *pb.Port) error {
		far := port.GetPseudowire()
		if far == nil {
			return nil
		}
		conn, err := h.Dial(far.GetHost())
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = pb.NewPeerServiceClient(conn).Repoint(ctx, &pb.RepointRequest{
			Migration: a.id, Action: action, Router: far.GetRouter(), Port: far.GetPort(),
			Source: a.source.Host, Target: locationOf(store.Location{Host: h.Name, Address: h.Underlay}),
		})
		if err == nil || status.Code(err) == codes.NotFound {
			return nil
		}
		return fmt.Errorf("the far end of %s, on %s: %s", port.GetName(), far.GetHost(), status.Convert(err).Message())
	})
}
