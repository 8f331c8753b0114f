package router

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// What the operator can do about a migration whose two hosts have lost each other.

// Standing is the target's account.
func (a *Arrival) Standing() (*pb.Standing, error) {
	r := a.r
	s := &pb.Standing{Host: r.host.Name, Router: r.name, From: a.source.Host, To: r.host.Name}
	return s, a.do(func() error {
		switch {
		case a.committed:
			s.Outcome, s.Account = pb.Outcome_OUTCOME_COMMITTED, fmt.Sprintf("runs %s, and is taking its links", r.name)
		case a.mayHaveCommitted():
			s.Outcome, s.Awaited = pb.Outcome_OUTCOME_IN_DOUBT, s.GetFrom()
			s.Account = fmt.Sprintf("holds a copy of %s, which it starts only if %s has committed", r.name, s.GetFrom())
		default:
			s.Outcome, s.Account = pb.Outcome_OUTCOME_UNDECIDED, fmt.Sprintf("has not received all of %s, so %s has not committed", r.name, s.GetFrom())
		}
		return nil
	})
}

// Hear takes the source's word from somebody else.
func (a *Arrival) Hear(outcome pb.Outcome) error {
	return a.do(func() error { return a.react(&pb.GetOutcomeResponse{Outcome: outcome}, 0) })
}

// Force goes on as if a source that is lost had committed.
func (a *Arrival) Force(ctx context.Context, lost string) error {
	r := a.r
	if lost != a.source.Host {
		return status.Errorf(codes.InvalidArgument, "the source of migration %s is %s, not %s", a.id, a.source.Host, lost)
	}
	if err := r.CheckLost(ctx, lost, claim(r.stored())); err != nil {
		return err
	}
	return a.do(func() error {
		switch {
		case a.committed:
			return nil
		case !a.mayHaveCommitted():
			return status.Errorf(codes.FailedPrecondition, "%s has not received all of %s; it starts when %s does, or erase that host's state and apply it anew", r.host.Name, r.name, lost)
		case a.sourceForwards(ctx):
			return status.Error(codes.FailedPrecondition, errStillUp(lost).Error())
		}
		if err := a.own(); err != nil {
			return err
		}
		if err := r.save(func(record *store.Router) { record.Arrival.Alone, record.Arrival.Forced = true, true }); err != nil {
			return err
		}
		r.host.compareWith(lost)
		return a.commit()
	})
}

func errStillUp(host string) error {
	return fmt.Errorf("%s is not lost: its kernel answers; start its agent, or power it off", host)
}

// CheckTargetLost is CheckLost for a source, whose target may be running the
// router without an agent.
func (d *Departure) CheckTargetLost(ctx context.Context, entry migrate.Entry) error {
	r := d.r
	if err := r.CheckLost(ctx, d.to, entry.Handover.GetGeneration()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, inFlight)
	defer cancel()
	if ports := r.ports(); len(ports) > 0 && r.host.Panel.Drain(ctx, tunnelTo(entry.Target, d.id, toControl, ports[0])) == nil {
		return status.Error(codes.FailedPrecondition, errStillUp(d.to).Error())
	}
	return nil
}

// Doubting returns the router that waits to hear from a migration's target, or nil.
func (h *Host) Doubting(migration string) *Router {
	for _, r := range h.Routers() {
		if d := r.inDoubt(); d != nil && d.migration == migration {
			return r
		}
	}
	return nil
}

// Keep lets such a router start, since that target is lost.
func (r *Router) Keep(ctx context.Context, lost string) error {
	own := r.stored().Generation
	if err := r.CheckLost(ctx, lost, own); err != nil {
		return err
	}
	r.op.Lock()
	defer r.op.Unlock()
	if r.removed || r.inDoubt() == nil {
		return nil
	}
	if err := r.supersede(own + 1); err != nil {
		return err
	}
	r.locked(func() { r.doubt = nil })
	return r.reboot(ctx)
}
