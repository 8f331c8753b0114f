package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Departure is the router as the source of one migration. While it lasts,
// nothing else replaces the router's parts.
type Departure struct {
	r      *Router
	id, to string
	// reserved and gone are guarded by r.mu. gone is set at the commit.
	reserved, gone bool
	// counters, also guarded by r.mu, are those that the target has been given.
	counters []*pb.PortCounters
	// planeLost means that the host has restarted since the commit.
	planeLost bool
	// reclaimed means that the commit has been revoked. It is guarded by serving.
	reclaimed bool

	holds []*tunnel.Hold // one for each port
	// overflowed counts the frames that they have lost.
	overflowed uint64

	// yielded is closed once the target may drive the data plane.
	yielded chan struct{}
	// serving is held by the stream that does, and stopServing ends that.
	serving     sync.Mutex
	stopServing context.CancelFunc // guarded by r.mu
}

var _ migrate.Source = (*Departure)(nil)

// Depart begins a migration, unless the router is in one.
func (r *Router) Depart(id, to string) (*Departure, error) {
	r.op.Lock()
	defer r.op.Unlock()
	if err := r.busy(); err != nil {
		return nil, err
	}
	if err := r.checkCurrent(); err != nil {
		return nil, err
	}
	if r.container == nil || r.forwarder == nil || r.container.Problem() != "" {
		return nil, status.Errorf(codes.FailedPrecondition, "cannot migrate %s: its daemons are not running; see vroom logs %s", r.name, r.name)
	}
	return r.newDeparture(id, to), nil
}

func (r *Router) newDeparture(id, to string) *Departure {
	d := &Departure{r: r, id: id, to: to, yielded: make(chan struct{}), stopServing: func() {}}
	r.locked(func() { r.departure = d })
	return d
}

// Departure returns the source of a migration that an earlier agent began. If
// the router is gone, or the migration is over but for other hosts, it is one
// that touches nothing.
func (h *Host) Departure(entry migrate.Entry) *Departure {
	record := entry.Record
	if r, err := h.Router(record.GetRouter()); err == nil {
		r.op.Lock()
		defer r.op.Unlock()
		if d := r.departure; d != nil && d.id == record.GetId() {
			return d
		}
		if (record.GetResult() == pb.Result_RESULT_RUNNING && !entry.Committed || entry.InPlace()) && r.busy() == nil {
			return r.newDeparture(record.GetId(), record.GetTo())
		}
	}
	nothing := h.newRouter(store.Router{})
	nothing.removed = true
	return nothing.newDeparture(record.GetId(), record.GetTo())
}

// recoverDeparture takes up the data plane alone. The daemons stay stopped.
func (r *Router) recoverDeparture(d *Departure, intact bool) error {
	d.reserved, d.planeLost = true, !intact
	defer d.Committed()
	if !intact {
		return nil
	}
	record := r.stored()
	f, err := r.openForwarder(record.Slot, record.Spec.Value.GetDataplane())
	r.locked(func() { r.forwarder = f })
	return err
}

// DataPlaneLost reports whether the host has restarted since the commit.
func (d *Departure) DataPlaneLost() bool { return d.planeLost }

// End frees the router for another migration.
func (d *Departure) End() {
	d.r.op.Lock()
	defer d.r.op.Unlock()
	d.r.locked(func() {
		if d.r.departure == d && !d.gone {
			d.r.departure = nil
		}
	})
}

// ports lists those that have a data plane here: none once it has been removed,
// or lost with the host's restart.
func (d *Departure) ports() []*pb.Port {
	if d.r.forwarder == nil {
		return nil
	}
	return d.r.ports()
}

// Survey implements migrate.Source.
func (d *Departure) Survey(ctx context.Context) (survey migrate.Survey, err error) {
	r := d.r
	if survey.Census, err = r.container.Survey(); err != nil {
		return survey, err
	}
	if _, err := r.forwarder.feeder.barrier(ctx); err != nil {
		return survey, fmt.Errorf("its data plane is not up to date: %w", err)
	}
	addresses, err := r.control.addresses()
	if err != nil {
		return survey, err
	}
	var names []string
	for i, port := range r.ports() {
		names = append(names, port.GetName())
		if err := r.forwarder.standIn.SetAddresses(port.GetName(), addresses[portIndex(i)]); err != nil {
			return survey, err
		}
	}
	foreign, err := r.control.mirror.Preflight(ctx, names)
	if err != nil {
		return survey, err
	}
	if len(foreign) > 0 {
		return survey, fmt.Errorf("it has %s, which cannot be carried", strings.Join(foreign, " and "))
	}
	survey.SlowPath = r.control.mirror.Caveats().Detours
	routes, errRoutes := r.control.mirror.Routes(ctx)
	timers, errTimers := r.forwarder.standIn.Timers()
	for _, t := range timers {
		survey.Timers = append(survey.Timers, &pb.Timer{
			Protocol: t.Protocol, Port: t.Port, Neighbour: t.Neighbour, Covered: t.Covered, Reason: t.Reason,
			Interval: durationpb.New(t.Interval), Timeout: durationpb.New(t.Timeout),
		})
	}
	survey.Routes = uint64(routes)
	return survey, errors.Join(errRoutes, errTimers)
}

// Handover implements migrate.Source.
func (d *Departure) Handover() *pb.Handover {
	r, record := d.r, d.r.stored()
	h := &pb.Handover{
		Spec: r.Spec(), Uid: record.UID, Generation: record.Generation + 1, Precopied: r.host.Engine.Precopies(),
		Source: locationOf(store.Location{Host: r.host.Name, Address: r.host.Underlay}), Home: cmp.Or(record.Home, r.host.Name),
	}
	for port, end := range record.FarEnds {
		h.FarEnds = append(h.FarEnds, &pb.FarEnd{Port: port, Location: locationOf(sendsTo(end))})
	}
	return h
}

// Reserve implements migrate.Source.
func (d *Departure) Reserve() bool {
	d.r.op.Lock()
	defer d.r.op.Unlock()
	for _, end := range d.r.stored().FarEnds {
		if end.Move != nil {
			return false
		}
	}
	d.r.locked(func() { d.reserved = true })
	return true
}

// Unreserve implements migrate.Source.
func (d *Departure) Unreserve() { d.r.locked(func() { d.reserved = false }) }

// PathMTU implements migrate.Source.
func (d *Departure) PathMTU(to netip.Addr) (int, error) { return d.r.host.Panel.PathMTU(to) }

// Image implements migrate.Source.
func (d *Departure) Image() (io.ReadCloser, error) {
	return d.r.host.Images.Archive(d.r.stored().Spec.Value.GetImage())
}

// Sysctls implements migrate.Source.
func (d *Departure) Sysctls() (*pb.Sysctls, error) {
	return hypervisor.ReadSysctls(d.r.control.namespace)
}

// Ready implements migrate.Source.
func (d *Departure) Ready() (*pb.ReadyRequest, error) {
	sysctls, errSysctls := d.Sysctls()
	timers, errTimers := d.r.forwarder.standIn.Export()
	return &pb.ReadyRequest{Sysctls: sysctls, Counters: d.handOverCounters(), Timers: timers}, errors.Join(errSysctls, errTimers)
}

// Replicate implements migrate.Source.
func (d *Departure) Replicate(ctx context.Context, stream hypervisor.ClientStream, cancel context.CancelFunc) (*hypervisor.Feed, error) {
	return d.r.control.mirror.Attach(ctx, hypervisor.Remote(stream, cancel), hypervisor.FromSnapshot)
}

// Checkpoint implements migrate.Source.
func (d *Departure) Checkpoint(send func(*pb.Chunk) error) (*controlplane.Checkpoint, error) {
	return d.r.container.NewCheckpoint(d.r.host.Engine, send)
}

// Committed implements migrate.Source.
func (d *Departure) Committed() {
	if d.gone {
		return
	}
	if f := d.r.forwarder; f != nil {
		f.feeder.stop()
	}
	d.r.locked(func() { d.gone = true })
	if c := d.r.control; c != nil {
		c.mirror.EndObservers()
	}
	close(d.yielded)
}

// ServeState lets the target's control plane drive the data plane here. A new
// stream takes over from an older one.
func (d *Departure) ServeState(ctx context.Context, stream hypervisor.ServerStream) error {
	select {
	case <-d.yielded:
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d.r.locked(func() {
		d.stopServing()
		d.stopServing = cancel
	})
	d.serving.Lock()
	defer d.serving.Unlock()
	if d.r.forwarder == nil || d.reclaimed {
		return status.Errorf(codes.NotFound, "%s has no data plane on %s", d.r.name, d.r.host.Name)
	}
	return hypervisor.Serve(ctx, interruptible{ctx, stream}, d.r.forwarder.sink)
}

// interruptible gives up on a stream whose peer may be gone.
type interruptible struct {
	ctx context.Context
	hypervisor.ServerStream
}

func (s interruptible) Recv() (*pb.StreamStateRequest, error) {
	type result struct {
		request *pb.StreamStateRequest
		err     error
	}
	received := make(chan result, 1)
	go func() { // ends when the handler returns
		request, err := s.ServerStream.Recv()
		received <- result{request, err}
	}()
	select {
	case r := <-received:
		return r.request, r.err
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	}
}

// Remove implements migrate.Source.
func (d *Departure) Remove() error {
	return d.exclusively(func() error { return d.r.remove(d.to) })
}

// exclusively runs f once nothing else of the migration uses the router's parts.
func (d *Departure) exclusively(f func() error) error {
	d.closeHolds()
	d.r.locked(func() { d.stopServing() })
	d.serving.Lock()
	defer d.serving.Unlock()
	d.r.op.Lock()
	defer d.r.op.Unlock()
	return f()
}

// Reclaim takes the router up as a restarted agent would.
func (d *Departure) Reclaim(ctx context.Context, generation uint64) error {
	return d.exclusively(func() error {
		r := d.r
		if r.removed || !d.gone {
			return nil
		}
		r.letGo()
		r.locked(func() { d.gone, d.reclaimed, r.container = false, true, nil })
		if err := r.supersede(generation); err != nil {
			return err
		}
		r.host.compareWith(d.to)
		return r.takeUp(ctx)
	})
}
