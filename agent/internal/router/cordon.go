package router

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/internal/cordon"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Cordons lists the host's, by holder. The caller must not change them.
func (h *Host) Cordons() []*pb.Cordon {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.cordons
}

func (h *Host) loadCordons() error {
	stored, err := h.Store.Cordons.All()
	if err != nil {
		return err
	}
	cordons := make([]*pb.Cordon, len(stored))
	for i, c := range stored {
		cordons[i] = c.Value
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.cordons = cordons
	return nil
}

func (h *Host) cordonOf(holder string) *pb.Cordon {
	if i := slices.IndexFunc(h.cordons, func(c *pb.Cordon) bool { return c.GetHolder() == holder }); i >= 0 {
		return h.cordons[i]
	}
	return nil
}

// Cordon reports whether the cordon is new. Once it has returned, all that the
// host will ever carry is among its Routers and Cables.
func (h *Host) Cordon(c *pb.Cordon) (bool, error) {
	h.applying.Lock()
	defer h.applying.Unlock()
	old := h.cordonOf(c.GetHolder())
	if old != nil {
		if cmp.Or(c.GetReason(), old.GetReason()) == old.GetReason() {
			return false, nil
		}
		c.Since = old.GetSince()
	}
	if err := h.Store.Cordons.Put(c.GetHolder(), store.Wrap(c)); err != nil {
		return false, fmt.Errorf("store the cordon of %s: %w", h.Name, err)
	}
	return old == nil, h.loadCordons()
}

// Uncordon reports whether the holder had a cordon.
func (h *Host) Uncordon(holder string) (bool, error) {
	h.applying.Lock()
	defer h.applying.Unlock()
	if h.cordonOf(holder) == nil {
		return false, nil
	}
	if err := h.Store.Cordons.Delete(holder); err != nil {
		return false, fmt.Errorf("remove the cordon of %s: %w", h.Name, err)
	}
	return true, h.loadCordons()
}

// checkCordons fails while there is one. The caller holds mu or applying.
func (h *Host) checkCordons() error {
	if len(h.cordons) == 0 {
		return nil
	}
	c := h.cordons[0]
	var reason string
	if c.GetReason() != "" {
		reason = " (" + c.GetReason() + ")"
	}
	// To a source, this code is a refusal at any step.
	return status.Errorf(codes.ResourceExhausted, "the host is cordoned%s; %s", reason, cordon.Advice(h.Name, c.GetHolder()))
}
