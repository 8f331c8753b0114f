package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/chunksum"
	"github.com/vroom-net/vroom/internal/rpcerr"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Arrival is the router as the target of one migration. This file has what
// comes before the commit.
type Arrival struct {
	r      *Router
	id     string
	source store.Location
	conn   *grpc.ClientConn // to the source
	// decided is closed by the commit, or by its opposite.
	decided chan struct{}
	decide  func()
	// committed is written under both of the router's locks.
	committed bool
	// interrupted ends a restore that is no longer wanted.
	interrupted context.Context
	interrupt   context.CancelFunc

	// The rest is guarded by r.op. An agent that has restarted has no replica
	// and no restore.
	replica  *hypervisor.Replica
	restore  *controlplane.Restore
	checksum chunksum.Receiver
	restored bool
	// spareSink is a stream to the source's data plane, opened ahead of the
	// freeze, and sourceFeeder is what uses it.
	spareSink    hypervisor.Sink
	sourceFeeder *feeder
}

// Arrival finds the router that a migration brings here.
func (h *Host) Arrival(migration string) (*Arrival, error) {
	for _, r := range h.Routers() {
		var a *Arrival
		if r.locked(func() { a = r.arrival }); a != nil && a.id == migration {
			return a, nil
		}
	}
	return nil, errNoArrival(migration)
}

func errNoArrival(migration string) error {
	return status.Errorf(codes.NotFound, "migration %s is not under way", migration)
}

func (r *Router) newArrival() (*Arrival, error) {
	stored := r.stored().Arrival
	a := &Arrival{r: r, id: stored.Migration, source: stored.Source, decided: make(chan struct{})}
	a.decide = sync.OnceFunc(func() { close(a.decided) })
	a.interrupted, a.interrupt = context.WithCancel(context.Background())
	r.locked(func() { r.arrival = a })
	var err error
	if a.conn, err = r.host.Dial(a.source.Host); err != nil {
		return a, err
	}
	r.watchers.Go(a.watchSource)
	return a, nil
}

// do runs f under the router's lock, unless the arrival is over.
func (a *Arrival) do(f func() error) error {
	a.r.op.Lock()
	defer a.r.op.Unlock()
	if a.r.arrival != a || a.r.removed {
		return errNoArrival(a.id)
	}
	return f()
}

// receiving is do for what needs the agent that prepared the arrival.
func (a *Arrival) receiving(f func() error) error {
	return a.do(func() error {
		if a.restore == nil || a.restored {
			return status.Error(codes.FailedPrecondition, "the agent has restarted, or has restored the router already")
		}
		return f()
	})
}

// Prepare builds a router's shell: its namespaces, jacks and an empty data
// plane. Nothing in it can be heard on any link.
func (h *Host) Prepare(ctx context.Context, request *pb.PrepareRequest) error {
	record, err := h.admit(request.GetHandover())
	if err != nil {
		return err
	}
	if r, err := h.Router(record.Spec.Value.GetName()); err == nil {
		if stale := r.staleArrival(record.UID); stale != nil {
			if err := stale.Discard(); err != nil {
				return err
			}
		}
	}
	r, err := h.add(record, request.GetMemoryBytes()+request.GetRoutes()*routeBytes)
	if err != nil {
		return err
	}
	r.op.Lock()
	defer r.op.Unlock()
	a, err := r.newArrival()
	if err == nil {
		err = a.prepare(ctx, request)
	}
	if err != nil {
		return errors.Join(err, a.discard())
	}
	return nil
}

func (a *Arrival) prepare(ctx context.Context, request *pb.PrepareRequest) error {
	r := a.r
	// A crash may have left a folder or links that no record speaks of.
	if err := r.clear(); err != nil {
		return err
	}
	if err := r.openParts(); err != nil {
		return err
	}
	// What is missing is told by Ready: the settings of VRFs can be made only then.
	_, err := hypervisor.WriteSysctls(r.control.namespace, request.GetSysctls())
	if err != nil {
		return err
	}
	for i, port := range r.ports() {
		if err := a.openTunnels(ctx, i, port, slices.Contains(request.GetDeadEnds(), port.GetName())); err != nil {
			return fmt.Errorf("%s: %w", port.GetName(), err)
		}
	}
	if a.replica, err = hypervisor.NewReplica(r.control.namespace); err != nil {
		return err
	}
	spec, err := r.containerSpec()
	if err != nil {
		return err
	}
	a.restore, err = controlplane.NewRestore(r.host.Engine, spec, request.GetHandover().GetPrecopied())
	return err
}

func (a *Arrival) writeSysctls(sysctls *pb.Sysctls) ([]string, error) {
	missing, err := hypervisor.WriteSysctls(a.r.control.namespace, sysctls)
	if len(missing) == 0 {
		return nil, err
	}
	return []string{fmt.Sprintf("the kernel on %s does not take the settings %s", a.r.host.Name, strings.Join(missing, ", "))}, err
}

// openTunnels lets frames in. The only way out is an attachment's, through the
// source, and nothing comes to take it yet.
func (a *Arrival) openTunnels(ctx context.Context, i int, port *pb.Port, deadEnd bool) error {
	r := a.r
	cp, wire := r.control.jacks[i], r.forwarder.wires[i]
	err := errors.Join(
		cp.Accept(a.tunnel(toControl, port).Key, a.source.Address),
		r.forwarder.controls[i].Patch(tunnel.ToJack(cp)))
	if err != nil {
		return err
	}
	if attachment := port.GetAttachment(); attachment != nil {
		return wire.Standby(attachment.GetInterface(), a.tunnel(segment, port))
	}
	if far := port.GetPseudowire(); far != nil {
		end := r.stored().FarEnds[port.GetName()]
		if err := listen(wire, endKey(r.name, port.GetName()), end); err != nil {
			return err
		}
		if !deadEnd {
			return r.host.prove(ctx, end.Host, remoteOf(end, far))
		}
	}
	return nil
}

func (a *Arrival) tunnel(purpose string, port *pb.Port) tunnel.Remote {
	return tunnelTo(a.source.Address, a.id, purpose, port)
}

// ServeState fills the control plane's namespace from the source's.
func (a *Arrival) ServeState(ctx context.Context, stream hypervisor.ServerStream) error {
	var replica *hypervisor.Replica
	if err := a.receiving(func() error { replica = a.replica; return nil }); err != nil {
		return err
	}
	return hypervisor.Serve(ctx, stream, replica)
}

// Receive stores a piece of the control plane.
func (a *Arrival) Receive(message *pb.SendCheckpointRequest) error {
	return a.receiving(func() error {
		chunk, err := a.checksum.Open(message)
		if err != nil {
			return err
		}
		return a.restore.Receive(chunk)
	})
}

// Ready does the last things that can be done before the freeze. From here on
// the source may commit, so only its word undoes the arrival.
func (a *Arrival) Ready(ctx context.Context, request *pb.ReadyRequest) (notes []string, err error) {
	err = a.receiving(func() error {
		r := a.r
		if _, err := r.forwarder.feeder.barrier(ctx); err != nil {
			return fmt.Errorf("fill the data plane: %w", err)
		}
		if notes, err = a.writeSysctls(request.GetSysctls()); err != nil {
			return err
		}
		spec, err := r.containerSpec()
		if err := errors.Join(err, spec.SyncFiles(), r.forwarder.standIn.Import(request.GetTimers())); err != nil {
			return err
		}
		r.saveTimers()
		if a.spareSink, err = a.dialSourcePlane(a.interrupted); err != nil {
			return fmt.Errorf("cannot call %s back: %s", a.source.Host, rpcerr.Unavailable(status.Convert(err).Message()))
		}
		r.claimed.Store(0) // the first round has brought its memory
		return r.save(func(record *store.Router) {
			record.Arrival.Ready, record.Counters = true, store.WrapAll(request.GetCounters())
		})
	})
	return notes, err
}

func (a *Arrival) dialSourcePlane(ctx context.Context) (hypervisor.Sink, error) {
	ctx, cancel := context.WithCancel(metadata.AppendToOutgoingContext(ctx, migrate.MetadataKey, a.id))
	stream, err := pb.NewPeerServiceClient(a.conn).StreamState(ctx)
	if err != nil {
		cancel()
		return nil, err
	}
	return hypervisor.Remote(stream, cancel), nil
}

// Restore restores the daemons, and leaves them stopped and unheard.
func (a *Arrival) Restore(ctx context.Context, request *pb.RestoreRequest) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.interrupted, cancel)()
	return a.receiving(func() error {
		if !a.r.stored().Arrival.Ready {
			return status.Error(codes.FailedPrecondition, "Ready must come before Restore")
		}
		if err := a.checksum.Verify(request.GetChecksum()); err != nil {
			return err
		}
		if err := errors.Join(a.replica.Close(), a.r.takeDown(request.GetDownPorts())); err != nil {
			return err
		}
		// After the commit the mirror feeds the source's data plane with what
		// changes from then on, so it must have seen all that came before.
		var group errgroup.Group
		group.Go(func() error {
			if _, err := a.r.forwarder.feeder.barrier(ctx); err != nil {
				return err
			}
			// What the copying did to the routes was no change.
			return errors.Join(a.r.control.mirror.ResetChurn(ctx, a.id), a.r.control.mirror.KeepHistory(ctx, historyTime))
		})
		container, err := a.restore.Run(ctx, request.GetMonotonic().AsDuration(), request.GetBoot().AsDuration(), request.GetLead().AsDuration())
		if err := errors.Join(err, group.Wait()); err != nil {
			return err
		}
		a.restored = true
		a.r.locked(func() { a.r.container = container })
		return nil
	})
}

// Discard removes a router whose migration has been rolled back.
func (a *Arrival) Discard() error {
	var committed bool
	if a.r.locked(func() { committed = a.committed }); !committed {
		a.interrupt()
	}
	err := a.do(a.discard)
	if status.Code(err) == codes.NotFound {
		return nil
	}
	return err
}

func (a *Arrival) discard() error {
	if a.committed {
		return status.Errorf(codes.FailedPrecondition, "migration %s has committed", a.id)
	}
	return a.drop("")
}

// drop removes the router, whatever has become of it.
func (a *Arrival) drop(movedTo string) error {
	defer a.decide()
	if a.restore != nil && !a.committed {
		a.r.locked(func() { a.r.container = nil }) // the restore destroys it
	}
	if err := a.close(); err != nil {
		return err
	}
	return a.r.remove(movedTo)
}

// close frees what only the migration needed.
func (a *Arrival) close() (err error) {
	a.interrupt()
	a.stopFeedingSource()
	if a.replica != nil {
		_ = a.replica.Close()
	}
	if a.restore != nil {
		err, a.restore = a.restore.Close(), nil
	}
	if a.conn != nil {
		_ = a.conn.Close()
	}
	return err
}

func (a *Arrival) stopFeedingSource() {
	a.sourceFeeder.stop()
	a.sourceFeeder = nil
}
