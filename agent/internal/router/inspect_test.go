package router

import (
	"log/slog"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestArrivalsShareTheFreeMemory(t *testing.T) {
	free, err := meminfo("MemAvailable")
	if err != nil {
		t.Fatal(err)
	}
	h := &Host{Log: slog.Default(), routers: map[string]*Router{}, left: map[string]string{}}
	arriving := func(name string) *Router {
		r := h.newRouter(store.Router{Spec: store.Wrap(&pb.RouterSpec{Name: name})})
		r.claimed.Store(free * 2 / 3)
		return r
	}
	first, second := arriving("r1"), arriving("r2")
	if err := h.enlist(first); err != nil {
		t.Fatal(err)
	}
	if err := h.enlist(second); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("two routers that each need two thirds: %v", err)
	}
	h.forget(first, "")
	if err := h.enlist(second); err != nil {
		t.Errorf("once the first has gone: %v", err)
	}
}
