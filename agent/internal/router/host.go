// Package router puts a router together on a host, from a control plane, a
// hypervisor, a data plane and jacks, and is both ends of its migrations.
//
//	control namespace      host's namespace       data namespace
//	 daemons -- eth1 ------ "cp" jack
//	                           | patched, or GRE while they are apart
//	                        "control" jack ------- c1 --+
//	                                                    | data plane
//	    link -------------- "wire" jack ---------- w1 --+
package router

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"

	"github.com/vishvananda/netns"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Host holds the routers and cables of one host. Its errors are gRPC statuses
// where the code matters to a caller.
type Host struct {
	Name     string
	Underlay netip.Addr
	// Dir is the agent's state folder.
	Dir       string
	Namespace netns.NsHandle
	Panel     *tunnel.Panel
	Images    *image.Store
	Engine    *controlplane.Engine
	Store     *store.Store
	Log       *slog.Logger
	Dial      func(host string) (*grpc.ClientConn, error)
	Peers     func() []string
	// MaxRouters is zero if only memory limits them.
	MaxRouters int

	// applying lets one Apply, Delete or change to a cable run at a time.
	applying sync.Mutex

	links linkStates

	// living ends the goroutines in fencing.
	living  context.Context
	die     context.CancelFunc
	fencing sync.WaitGroup

	mu      sync.Mutex
	routers map[string]*Router
	// left holds the host that each departed router went to.
	left map[string]string
	// cordons are replaced under applying too, so either lock is enough to read them.
	cordons []*pb.Cordon
}

// Recover takes up what an earlier agent left. open holds the migrations from
// this host that it had not closed.
func (h *Host) Recover(ctx context.Context, open []migrate.Entry) error {
	h.living, h.die = context.WithCancel(ctx)
	h.routers, h.left = map[string]*Router{}, map[string]string{}
	if err := h.loadCordons(); err != nil {
		return err
	}
	records, err := h.Store.Routers.All()
	if err != nil {
		return err
	}
	var wg sync.WaitGroup
	for _, record := range records {
		r := h.newRouter(record)
		h.routers[r.name] = r
		if err := r.readJournal(open); err != nil {
			return err
		}
	}
	asked := h.compareWithPeers()
	for _, r := range h.Routers() {
		wg.Go(func() {
			if err := r.recover(ctx, asked); err != nil {
				r.log.Error("cannot take up the router", "error", err)
				r.setProblem(err)
			}
		})
	}
	wg.Wait()
	return h.recoverCables()
}

// Close lets go of every router. They all run on.
func (h *Host) Close() {
	if h.die != nil {
		h.die()
	}
	h.fencing.Wait()
	for _, r := range h.Routers() {
		r.stopWatching()
		r.op.Lock()
		r.saveTimers()
		r.letGo()
		r.op.Unlock()
	}
}

// Routers lists them by name, those that are arriving or leaving included.
func (h *Host) Routers() []*Router {
	h.mu.Lock()
	defer h.mu.Unlock()
	var routers []*Router
	for _, name := range slices.Sorted(maps.Keys(h.routers)) {
		routers = append(routers, h.routers[name])
	}
	return routers
}

// Router finds one in any state.
func (h *Host) Router(name string) (*Router, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if r := h.routers[name]; r != nil {
		return r, nil
	}
	if to := h.left[name]; to != "" {
		return nil, MovedError{name, to}
	}
	return nil, status.Errorf(codes.NotFound, "there is no router %s on %s", name, h.Name)
}

// MovedError says where a router has gone.
type MovedError struct{ Router, To string }

func (e MovedError) Error() string { return fmt.Sprintf("%s has moved to %s", e.Router, e.To) }

// GRPCStatus makes it NOT_FOUND to a caller that does not follow routers.
func (e MovedError) GRPCStatus() *status.Status { return status.New(codes.NotFound, e.Error()) }

// add takes a router's name and its room, and stores its record before anything
// is built. memory is what it is about to need.
func (h *Host) add(record store.Router, memory uint64) (*Router, error) {
	r := h.newRouter(record)
	r.claimed.Store(memory)
	if err := h.enlist(r); err != nil {
		return nil, err
	}
	if err := h.Store.Routers.Put(r.name, record); err != nil {
		h.forget(r, "")
		return nil, fmt.Errorf("store %s: %w", r.name, err)
	}
	return r, nil
}

func (h *Host) enlist(r *Router) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.routers[r.name] != nil {
		return status.Errorf(codes.AlreadyExists, "there is already a router %s", r.name)
	}
	if err := h.checkRoom(r.name, r.claimed.Load()); err != nil {
		return err
	}
	h.routers[r.name] = r
	delete(h.left, r.name)
	return nil
}

func (h *Host) forget(r *Router, movedTo string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.routers[r.name] == r {
		delete(h.routers, r.name)
		h.left[r.name] = movedTo
	}
}

func (h *Host) routerDir(name string) string { return filepath.Join(h.Dir, "routers", name) }

// each runs f for all the items at once.
func each[T any](items []T, f func(T) error) error {
	errs := make([]error, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		wg.Go(func() { errs[i] = f(item) })
	}
	wg.Wait()
	return errors.Join(errs...)
}
