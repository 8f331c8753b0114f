package router

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// cableLabel cannot be a router's, whose name is never empty.
func cableLabel(nic string) string { return "/cable/" + nic }

// Cables lists this host's cables.
func (h *Host) Cables() ([]*pb.Cable, error) {
	records, err := h.Store.Cables.All()
	var cables []*pb.Cable
	for _, record := range records {
		cable := proto.CloneOf(record.Spec.Value)
		cable.Far.Host = sendsTo(record.Far).Host
		cables = append(cables, cable)
	}
	return cables, err
}

// putCable stores a cable, and then makes it so.
func (h *Host) putCable(cable store.Cable) error {
	if err := h.Store.Cables.Put(cable.Spec.Value.GetInterface(), cable); err != nil {
		return err
	}
	return h.connectCable(cable)
}

func (h *Host) connectCable(cable store.Cable) (err error) {
	nic := cable.Spec.Value.GetInterface()
	jack, found := h.Panel.Jack(cableLabel(nic))
	if !found {
		if jack, err = h.Panel.AddCable(cableLabel(nic), nic); err != nil {
			return fmt.Errorf("take %s as a cable: %w", nic, err)
		}
	}
	return connectPseudowire(jack, endKey("", nic), cable.Far, cable.Spec.Value.GetFar())
}

// DeleteCable gives a NIC back to the host, if it is a cable.
func (h *Host) DeleteCable(nic string) error {
	h.applying.Lock()
	defer h.applying.Unlock()
	return h.removeCable(nic)
}

func (h *Host) removeCable(nic string) error {
	if jack, found := h.Panel.Jack(cableLabel(nic)); found {
		if err := h.Panel.Remove(jack); err != nil {
			return err
		}
	}
	return h.Store.Cables.Delete(nic)
}

// removeCablesTo returns how many led to the router.
func (h *Host) removeCablesTo(router string) (n int, err error) {
	cables, err := h.Cables()
	for _, cable := range cables {
		if cable.GetFar().GetRouter() == router {
			n, err = n+1, errors.Join(err, h.removeCable(cable.GetInterface()))
		}
	}
	return n, err
}

func (h *Host) recoverCables() error {
	cables, err := h.Store.Cables.All()
	for _, cable := range cables {
		// A missing NIC must not keep the agent from its routers.
		if err := h.connectCable(cable); err != nil {
			h.Log.Error("cannot connect a cable", "error", err)
		}
	}
	return err
}

func (h *Host) repointCable(request *pb.RepointRequest) error {
	h.applying.Lock()
	defer h.applying.Unlock()
	cable, found, err := h.Store.Cables.Get(request.GetPort())
	if err != nil {
		return err
	}
	if !found {
		return status.Errorf(codes.NotFound, "there is no cable on %s", request.GetPort())
	}
	if cable.Far, err = repointed(cable.Far, request); err != nil {
		return err
	}
	return h.putCable(cable)
}
