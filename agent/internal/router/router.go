package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/standin"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Router is one router's presence on this host.
type Router struct {
	host *Host
	name string
	dir  string
	log  *slog.Logger

	// op is held by whatever builds, rewires or removes a part. The parts are
	// replaced only under both locks, so either lock is enough to read them.
	op sync.Mutex

	// saving orders the changes to the record, so that mu is not held on disk.
	saving sync.Mutex

	mu        sync.Mutex
	record    store.Router
	control   *control
	forwarder *forwarder
	container *controlplane.Container
	arrival   *Arrival
	departure *Departure
	problem   error
	removed   bool
	// portUp is the ports' administrative state, by ifindex.
	portUp map[int]bool
	// held is set from the hold of a freeze until a rollback.
	held bool
	// newest is the latest generation that another host is known to have had.
	newest sighting
	// doubt keeps the daemons from starting.
	doubt *doubt

	// claimed is the memory that it is yet to fill, while it arrives.
	claimed atomic.Uint64

	// carrierMu guards control.carrier, and is taken before mu.
	carrierMu sync.Mutex
	// timersMu guards savedTimers, and is taken before mu.
	timersMu    sync.Mutex
	savedTimers []standin.Timer
	// swap is guarded by op.
	swap *swap

	// watching ends the goroutines in watchers.
	watching   context.Context
	unwatch    context.CancelFunc
	watchers   sync.WaitGroup
	supervised sync.Once
}

func (h *Host) newRouter(record store.Router) *Router {
	name := record.Spec.Value.GetName()
	r := &Router{host: h, name: name, dir: h.routerDir(name), log: h.Log.With("router", name), record: record, portUp: map[int]bool{}}
	r.watching, r.unwatch = context.WithCancel(context.Background())
	return r
}

func (r *Router) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *Router) setProblem(err error) { r.locked(func() { r.problem = err }) }

// stored returns the record, of which nothing is ever changed in place.
func (r *Router) stored() store.Router {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.record
}

// save changes the record on disk, and then in memory.
func (r *Router) save(change func(*store.Router)) error {
	r.saving.Lock()
	defer r.saving.Unlock()
	next := r.stored()
	next.FarEnds = maps.Clone(next.FarEnds)
	if next.Arrival != nil {
		next.Arrival = new(*next.Arrival)
	}
	change(&next)
	if err := r.host.Store.Routers.Put(r.name, next); err != nil {
		return fmt.Errorf("store %s: %w", r.name, err)
	}
	r.locked(func() { r.record = next })
	return nil
}

func (r *Router) ports() []*pb.Port { return r.stored().Spec.Value.GetPorts() }

// Spec returns a copy that has the pseudowires' far ends where they are now.
func (r *Router) Spec() *pb.RouterSpec {
	record := r.stored()
	spec := proto.CloneOf(record.Spec.Value)
	for _, port := range spec.GetPorts() {
		if far := port.GetPseudowire(); far != nil {
			far.Host = sendsTo(record.FarEnds[port.GetName()]).Host
		}
	}
	return spec
}

// Describe returns the router as the API shows it, or nil if this host has no
// claim to it yet.
func (r *Router) Describe() *pb.Router {
	described := &pb.Router{Spec: r.Spec(), Host: r.host.Name, State: "running"}
	for _, file := range described.GetSpec().GetFiles() {
		file.Content = nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// A router is listed with its record, a moment before its arrival exists.
	arriving := r.record.Arrival != nil && !r.record.Arrival.Committed
	if r.record.Transient || arriving && (r.arrival == nil || !r.arrival.committed) {
		return nil
	}
	described.Generation, described.Counters = r.record.Generation, r.shownCounters()
	described.Home = cmp.Or(r.record.Home, r.host.Name)
	if !r.record.Arrived.IsZero() {
		described.Arrived = timestamppb.New(r.record.Arrived)
	}
	var unserved error
	described.SlowPath, unserved = r.control.caveats()
	if err := errors.Join(r.doubt.problem(), r.problem, r.forwarder.problem(), unserved); err != nil {
		described.Problem = err.Error()
	}
	if r.forwarder != nil {
		described.Notes = r.forwarder.plane.Notes()
	}
	ended := "its daemons are not running"
	if r.container != nil {
		ended, described.Pid = r.container.Problem(), uint32(r.container.PID())
	}
	switch {
	case r.departure != nil || r.arrival != nil:
		described.State = "migrating"
	case ended != "":
		described.State, described.Pid = "stopped", 0
		if described.GetProblem() == "" {
			described.Problem = ended
		}
	}
	return described
}

// Container returns the control plane. While the router is on its way here, it
// waits for that; once the router has left, it says where to.
func (r *Router) Container(ctx context.Context) (*controlplane.Container, error) {
	r.mu.Lock()
	arrival := r.arrival
	r.mu.Unlock()
	if arrival != nil {
		select {
		case <-arrival.decided:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.departure != nil && r.departure.gone:
		return nil, MovedError{r.name, r.departure.to}
	case r.container == nil:
		return nil, status.Errorf(codes.FailedPrecondition, "%s is not running on %s", r.name, r.host.Name)
	}
	return r.container, nil
}

func (r *Router) containerSpec() (controlplane.Spec, error) {
	spec := r.stored().Spec.Value
	root, err := r.host.Images.Root(spec.GetImage())
	return controlplane.Spec{Name: r.name, Daemon: spec.GetDaemon(), Image: root, Dir: r.dir, Network: r.controlPath()}, err
}

// ReadLog reads what the daemons of a router without a Container have written.
func (h *Host) ReadLog(name string, buffer []byte, offset int64) (int, error) {
	r, err := h.Router(name)
	if err != nil {
		return 0, err
	}
	spec, _ := r.containerSpec() // the log is not in the image
	return spec.ReadLog(buffer, offset)
}

// start starts the daemons afresh.
func (r *Router) start(ctx context.Context, files []*pb.File) error {
	spec, err := r.containerSpec()
	if err != nil {
		return err
	}
	container, err := controlplane.Start(ctx, spec, files)
	if err != nil {
		return err
	}
	r.locked(func() { r.container = container })
	return spec.SyncFiles()
}

func (r *Router) stopWatching() {
	r.unwatch()
	r.watchers.Wait()
}

// letGo closes what the agent holds of the router, and changes nothing.
func (r *Router) letGo() {
	control, forwarder := r.control, r.forwarder
	r.locked(func() { r.control, r.forwarder = nil, nil })
	if r.arrival != nil {
		r.arrival.stopFeedingSource()
	}
	if r.swap != nil {
		r.swap.clone.close()
		r.swap = nil
	}
	forwarder.close()
	control.close()
}

// remove removes all that there is of the router, also if it is half built.
// The caller holds op.
func (r *Router) remove(movedTo string) error {
	if r.removed {
		return nil
	}
	r.unwatch()
	if err := r.save(func(record *store.Router) { record.Transient = true }); err != nil {
		// A full disk must not keep a half-received router here.
		r.log.Warn("removing the router without a record of that", "error", err)
	}
	if err := r.clear(); err != nil {
		return err
	}
	if err := r.host.Store.Routers.Delete(r.name); err != nil {
		return err
	}
	r.locked(func() { r.removed = true })
	r.host.forget(r, movedTo)
	return nil
}

// clear removes all of the router but its record.
func (r *Router) clear() error {
	// The links go first, so that the daemons' sockets close unheard.
	r.letGo()
	if err := r.host.Panel.Remove(r.host.Panel.Jacks(r.name + "/")...); err != nil {
		return err
	}
	if r.container == nil {
		r.adoptContainer()
	}
	if container := r.container; container != nil {
		r.locked(func() { r.container = nil })
		if err := container.Destroy(); err != nil {
			return err
		}
	}
	if err := errors.Join(removeNamespace(r.controlPath()), r.removeDataNamespace(0), r.removeDataNamespace(1)); err != nil {
		return err
	}
	return os.RemoveAll(r.dir)
}
