package router

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// routeBytes is generous for what a route costs in the control plane's
// namespace, the data plane and the hypervisor together.
const routeBytes = 600

// Inspect fails with the reason why this host could not take a router.
func (h *Host) Inspect(request *pb.InspectRequest) error {
	record, err := h.admit(request.GetHandover())
	if err != nil {
		return err
	}
	if r, err := h.Router(record.Spec.Value.GetName()); err == nil && r.staleArrival(record.UID) == nil {
		return errors.New("there is already a router of that name")
	}
	if err := controlplane.CheckCPU(request.GetCpuFeatures()); err != nil {
		return err
	}
	if request.GetHandover().GetPrecopied() && !h.Engine.Pages() {
		return errors.New(`the kernel has no userfaultfd, so it cannot take pre-copied memory; set "dirty_tracking: none" on the source`)
	}
	if err := checkCapacity(record.Spec.Value.GetDataplane(), request.GetRoutes()); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.checkRoom(record.Spec.Value.GetName(), request.GetMemoryBytes()+request.GetRoutes()*routeBytes)
}

// checkRoom fails unless a router fits beside the others, of which those on
// their way here count in full. The caller holds mu.
func (h *Host) checkRoom(name string, memory uint64) error {
	if err := h.checkCordons(); err != nil {
		return err
	}
	others, claimed := 0, uint64(0)
	for _, r := range h.routers {
		if r.name != name {
			others, claimed = others+1, claimed+r.claimed.Load()
		}
	}
	if h.MaxRouters != 0 && others >= h.MaxRouters {
		return status.Errorf(codes.ResourceExhausted, "there is no room: max_routers is %d, and that many are there or on their way", h.MaxRouters)
	}
	return checkMemory(memory, claimed)
}

func checkMemory(need, claimed uint64) error {
	available, err := meminfo("MemAvailable")
	if available -= min(available, claimed); err == nil && available < need {
		return status.Errorf(codes.ResourceExhausted, "%d MB of memory are free, and the router needs %d MB", available>>20, need>>20)
	}
	return err
}

// admit checks a handover, and returns the record that the router gets here.
func (h *Host) admit(handover *pb.Handover) (record store.Router, err error) {
	spec, err := normalize(handover.GetSpec())
	if err != nil {
		return record, err
	}
	source, err := parseLocation(handover.GetSource())
	if err != nil {
		return record, err
	}
	record = store.Router{
		Spec: store.Wrap(spec), UID: handover.GetUid(), Generation: handover.GetGeneration(), FarEnds: map[string]store.FarEnd{},
		Home: handover.GetHome(), Arrived: time.Now(), Arrival: &store.Arrival{Migration: handover.GetMigration(), Source: source},
	}
	if last, _, err := h.Store.Generations.Get(record.UID); err != nil {
		return record, err
	} else if last >= record.Generation {
		return record, fmt.Errorf("generation %d of the router has been here, so %s, which offers generation %d, has stale state", last, source.Host, record.Generation)
	}
	for _, far := range handover.GetFarEnds() {
		location, err := parseLocation(far.GetLocation())
		if err != nil {
			return record, err
		}
		record.FarEnds[far.GetPort()] = store.FarEnd{Location: location}
	}
	for _, port := range spec.GetPorts() {
		if err := h.checkPath(port, source); err != nil {
			return record, err
		}
	}
	return record, h.checkLinks(spec, record.FarEnds)
}

// staleArrival returns an earlier attempt to bring this router here. It must
// have been rolled back, since its source offers the router again.
func (r *Router) staleArrival(uid string) *Arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.arrival == nil || r.arrival.committed || r.record.UID != uid {
		return nil
	}
	return r.arrival
}

// meminfo returns one of the kernel's figures, in bytes.
func meminfo(name string) (uint64, error) {
	text, err := os.ReadFile("/proc/meminfo")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), name+":")
	var kB uint64
	_, err = fmt.Sscan(rest, &kB)
	return kB << 10, err
}
