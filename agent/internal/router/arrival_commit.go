package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/hypervisor"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// What an arrival does from the commit on. All of it may be repeated.

var errAlone = status.Error(codes.Aborted, "the migration is being finished without the source")

// Commit lets a router's daemons run. It answers NOT_FOUND, which lets the
// source remove its side, only if this host has finished with the migration.
func (h *Host) Commit(request *pb.CommitRequest) error {
	a, missing := h.Arrival(request.GetMigration())
	if missing == nil {
		return a.Commit()
	}
	last, _, err := h.Store.Generations.Get(request.GetUid())
	if err != nil || last >= request.GetGeneration() {
		return cmp.Or(err, missing)
	}
	return status.Error(codes.DataLoss, "there is no trace of the router; see vroom resolve")
}

// Commit lets the daemons run, on the source's word that it has committed.
func (a *Arrival) Commit() error {
	return a.do(func() error {
		if a.r.stored().Arrival.Alone {
			return errAlone
		}
		return a.commit()
	})
}

func (a *Arrival) commit() error {
	r := a.r
	if a.committed {
		return nil
	}
	if !r.stored().Arrival.Ready || a.restore != nil && !a.restored {
		return status.Error(codes.FailedPrecondition, "the router has not been restored")
	}
	if r.control != nil {
		for i, port := range r.ports() {
			if err := r.control.jacks[i].Patch(tunnel.ToRemote(a.tunnel(fromControl, port))); err != nil {
				return err
			}
		}
		a.feedSource()
	}
	if a.restore != nil {
		a.restore.Resume()
	} else if r.container != nil {
		if err := r.container.Thaw(); err != nil {
			return err
		}
	}
	r.locked(func() { a.committed = true })
	a.decide()
	return nil
}

// feedSource has the control plane drive the source's data plane too.
func (a *Arrival) feedSource() {
	spare, start := a.spareSink, hypervisor.FromNow
	if spare == nil {
		start = hypervisor.FromSnapshot
	}
	first := true
	a.sourceFeeder = a.r.feed(start, func(ctx context.Context) (hypervisor.Sink, error) {
		defer func() { first = false }()
		if first && spare != nil {
			return spare, nil
		} else if first {
			return nil, errors.New("the agent has restarted") // dialling is for the feeder's own goroutine
		}
		return a.dialSourcePlane(ctx)
	})
	a.r.control.mirror.SetProbing(true)
}

// moved reports whether a port's link is on this host.
func (a *Arrival) moved(i int) bool {
	return a.r.control.jacks[i].Output() == tunnel.ToJack(a.r.forwarder.controls[i])
}

// unmoved returns a port whose link still leads through the source, or nil.
func (a *Arrival) unmoved() *pb.Port {
	for i, port := range a.r.ports() {
		if !a.moved(i) {
			return port
		}
	}
	return nil
}

// leaveSource stops feeding the source's data plane once no link leads there.
func (a *Arrival) leaveSource() {
	if a.unmoved() == nil {
		a.stopFeedingSource()
	}
}

// own stores the commit, which the freeze did not wait for: the source has it
// on disk, and tells whoever asks.
func (a *Arrival) own() error {
	record := a.r.stored()
	if record.Arrival.Committed {
		return nil
	}
	if err := a.r.host.Store.Generations.Put(record.UID, record.Generation); err != nil {
		return err
	}
	return a.r.save(func(record *store.Router) { record.Arrival.Committed = true })
}

// together is do for a step that the source leads.
func (a *Arrival) together(f func() error) error {
	return a.do(func() error {
		switch {
		case !a.committed:
			return status.Errorf(codes.FailedPrecondition, "migration %s has not committed", a.id)
		case a.r.stored().Arrival.Alone || a.r.forwarder == nil:
			return errAlone
		}
		if err := a.own(); err != nil {
			return err
		}
		return f()
	})
}

// VerifyClone reads the data plane back, and compares it with the namespace.
func (a *Arrival) VerifyClone(ctx context.Context) ([]string, error) {
	var f *forwarder
	if err := a.together(func() error { f = a.r.forwarder; return nil }); err != nil {
		return nil, err
	}
	if err := f.feeder.verify(ctx, f.plane); err != nil {
		return nil, fmt.Errorf("the clone of the data plane: %w", err)
	}
	return f.plane.Notes(), nil
}

// OpenLinks lets the data plane send on its pseudowires.
func (a *Arrival) OpenLinks() error { return a.together(a.openLinks) }

func (a *Arrival) openLinks() error {
	ends := a.r.stored().FarEnds
	for i, port := range a.r.ports() {
		if far := port.GetPseudowire(); far != nil {
			if err := connectPseudowire(a.r.forwarder.wires[i], endKey(a.r.name, port.GetName()), ends[port.GetName()], far); err != nil {
				return err
			}
		}
	}
	return nil
}

// StepLink takes a step in an attachment's handover.
func (a *Arrival) StepLink(ctx context.Context, port string, step tunnel.Step) error {
	return a.together(func() error {
		i, _, err := a.r.findPort(port)
		if err != nil {
			return err
		}
		return a.r.forwarder.wires[i].Step(ctx, step)
	})
}

// TakePort has the control plane send on a port through the data plane here.
func (a *Arrival) TakePort(port string) error {
	return a.together(func() error {
		i, _, err := a.r.findPort(port)
		if err != nil {
			return err
		}
		defer a.leaveSource()
		return a.r.patchLocally(a.r.forwarder, i)
	})
}

// Finish closes the tunnels, once the source has removed its side.
func (a *Arrival) Finish(ctx context.Context, request *pb.FinishRequest) error {
	return a.do(func() error {
		if !a.committed {
			return status.Errorf(codes.FailedPrecondition, "migration %s has not committed", a.id)
		}
		return a.finish(ctx, request)
	})
}

func (a *Arrival) finish(ctx context.Context, request *pb.FinishRequest) error {
	r := a.r
	if err := a.own(); err != nil {
		return err
	}
	if a.restore != nil {
		if err := a.restore.Settle(ctx); ctx.Err() != nil {
			return err
		} else if err != nil {
			r.log.Error("the daemons will be restarted", "migration", a.id, "error", err)
		}
	}
	if r.forwarder != nil {
		errs := []error{r.connect()}
		for i, port := range r.ports() {
			errs = append(errs, r.control.jacks[i].Accept(a.tunnel(toControl, port).Key))
			if port.GetAttachment() != nil {
				errs = append(errs, r.forwarder.wires[i].EndHandover())
			}
		}
		if err := errors.Join(errs...); err != nil {
			return err
		}
	}
	err := r.save(func(record *store.Router) {
		record.Arrival, record.Counters = nil, store.WrapAll(laterCounters(*record, request.GetCounters()))
	})
	if err != nil {
		return err
	}
	r.locked(func() { r.arrival = nil })
	r.supervise()
	return a.close()
}
