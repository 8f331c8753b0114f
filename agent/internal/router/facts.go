package router

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// usagePatience is how long a busy router may take to count its routes.
const usagePatience = 3 * time.Second

// Facts returns those of the machine, its cables, and its routers' usage.
func (h *Host) Facts(ctx context.Context) (*pb.Facts, error) {
	facts := &pb.Facts{Platform: runtime.GOOS + "/" + runtime.GOARCH, MaxRouters: uint32(h.MaxRouters), Usage: h.usage(ctx)}
	var errs [5]error
	facts.CpuFeatures, errs[0] = controlplane.CPUFeatures()
	facts.MemoryBytes, errs[1] = meminfo("MemTotal")
	facts.FreeMemoryBytes, errs[2] = meminfo("MemAvailable")
	facts.Interfaces, errs[3] = h.Panel.Interfaces()
	facts.Cables, errs[4] = h.Cables()
	for _, r := range h.Routers() {
		facts.FreeMemoryBytes -= min(facts.GetFreeMemoryBytes(), r.claimed.Load())
		facts.Burdens = append(facts.Burdens, r.burden())
	}
	for _, cable := range facts.GetCables() {
		nic, far := cable.GetInterface(), cable.GetFar()
		facts.Burdens = append(facts.Burdens, &pb.Burden{
			Kind: "cable", Name: nic, Description: fmt.Sprintf("the cable on %s, which leads to %s:%s", nic, far.GetRouter(), far.GetPort()),
		})
	}
	return facts, errors.Join(errs[:]...)
}

func (r *Router) burden() *pb.Burden {
	b := &pb.Burden{Kind: "router", Name: r.name, Description: "the router " + r.name}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.record.Arrival != nil:
		b.Description += ", which is arriving from " + r.record.Arrival.Source.Host
	case r.departure != nil && r.departure.reserved:
		b.Description += ", which is leaving for " + r.departure.to
	}
	return b
}

func (h *Host) usage(ctx context.Context) map[string]*pb.Usage {
	ctx, cancel := context.WithTimeout(ctx, usagePatience)
	defer cancel()
	var mu sync.Mutex
	all := map[string]*pb.Usage{}
	_ = each(h.Routers(), func(r *Router) error { // one that fails is left out
		usage, err := r.usage(ctx)
		if mu.Lock(); usage != nil {
			all[r.name] = usage
		}
		mu.Unlock()
		return err
	})
	return all
}

// usage is nil for a router that is not running, and for one that is migrating:
// asking its hypervisor would add work to the freeze.
func (r *Router) usage(ctx context.Context) (*pb.Usage, error) {
	r.mu.Lock()
	control, container := r.control, r.container
	moving := r.arrival != nil || r.departure != nil && r.departure.reserved
	r.mu.Unlock()
	if control == nil || container == nil || moving {
		return nil, nil
	}
	memory, err := container.Memory()
	if err != nil {
		return nil, err
	}
	routes, err := control.mirror.Routes(ctx)
	if err != nil {
		return nil, err
	}
	usage := &pb.Usage{Routes: uint64(routes), MemoryBytes: memory + uint64(routes)*routeBytes}
	for _, port := range r.ports() {
		usage.UnderlayMtu = max(usage.GetUnderlayMtu(), port.GetMtu()+tunnel.Overhead)
	}
	return usage, nil
}
