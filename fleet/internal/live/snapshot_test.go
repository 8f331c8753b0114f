package live

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestTrafficComesFromTheCounters(t *testing.T) {
	w := newWorld(t, []string{"h1 r1", "h2 r2"}, "r1 r2")
	w.addCable("h2", "nic0", "r1")
	w.addPort("r1", &pb.Port{Name: "lan", Link: &pb.Port_Attachment{Attachment: &pb.Attachment{Interface: "br0"}}})
	var notices []string
	f := w.open(Settings{Notice: func(s string) { notices = append(notices, s) }})
	must(f.Snapshot(t.Context()))
	w.change(func() {
		w.clock = w.clock.Add(2 * time.Second)
		for i, c := range w.routers["r1"].GetCounters() {
			c.RxBytes, c.TxBytes = uint64(100*(i+1)), uint64(1000*(i+1))
		}
	})
	s := must(f.Snapshot(t.Context())).State
	want := model.Router{
		Name: "r1", Host: "h1", Home: "h1", Routes: 10, Memory: 1 << 20, Traffic: 2400,
		Cables:      []model.Cable{{Port: "cable", Host: "h2", Interface: "nic0", In: 800, Out: 8000}},
		Attachments: []model.Attachment{{Port: "lan", Interface: "br0", In: 1200, Out: 12000}},
	}
	if diff := cmp.Diff(want, *s.Router("r1")) + cmp.Diff([]model.Wire{{A: "r1", APort: "to-r2", B: "r2", BPort: "to-r1", AB: 4000, BA: 400}}, s.Wires); diff != "" {
		t.Error(diff)
	}
	if got := s.Host("h1").Memory; got != 1<<30+1<<20 || len(notices) > 0 {
		t.Errorf("h1 has %d bytes for routers; notices: %v", got, notices)
	}

	// The host has restarted, and the difference would wrap around.
	w.change(func() { w.routers["r1"].Counters[0].RxBytes = 7 })
	if got := must(f.Snapshot(t.Context())).State.Router("r1").Traffic; got != 0 {
		t.Errorf("with counters that began again, the traffic is %g", got)
	}
}

func TestASilentHostPinsItsNeighbours(t *testing.T) {
	w := newWorld(t, []string{"h1 r1 r2", "h2 r3", "h3"}, "r1 r2", "r2 r3")
	w.silent["h2"] = true
	var notices []string
	f := w.open(Settings{Notice: func(s string) { notices = append(notices, s) }})
	s := must(f.Snapshot(t.Context()))
	if s.State.Host("h2").Status != model.Silent || s.Silent["h2"] == nil || !slices.Contains(notices, "cannot reach h2; nothing moves to or from h2") {
		t.Errorf("h2 is %+v; notices: %v", s.State.Host("h2"), notices)
	}
	if r := s.State.Router("r3"); r == nil || r.Host != "h2" || r.Pinned == "" || len(s.State.Wires) != 2 || s.State.Router("r1").Pinned != "" {
		t.Errorf("the routers are %+v, and the wires %+v", s.State.Routers, s.State.Wires)
	}
	_, _, err := f.Drain(t.Context(), []string{"h1"}, "", model.DefaultOptions())
	wantError(t, err, "r2 cannot move: the far end of to-r3 is on h2, which does not answer (pinned)")
	_, _, err = f.Drain(t.Context(), []string{"h2"}, "", model.DefaultOptions())
	wantError(t, err, "cannot drain h2: cannot reach h2")
	w.want("h1: r1 r2; h2: r3; h3:")
}

func TestHostsAreAsTheirFactsSay(t *testing.T) {
	w := newWorld(t, []string{"h1 r1", "h2", "h3", "h4"})
	w.hosts["h1"].Interfaces = []*pb.Interface{{Name: "br0", Carrier: true}, {Name: "idle"}}
	w.hosts["h2"].Interfaces = []*pb.Interface{{Name: "br0"}, {Name: "idle"}}
	w.hosts["h2"].Host.Cordons = []*pb.Cordon{{Holder: "operator"}}
	w.hosts["h3"].Cables = []*pb.Cable{{Interface: "nic0", Far: &pb.Pseudowire{Router: "deleted"}}}
	w.silent["h4"] = true
	w.routers["r1"].Arrived = timestamppb.New(w.clock.Add(-time.Hour))
	s := must(w.open(Settings{}).Snapshot(t.Context(), &pb.Facts{Host: &pb.Host{Name: "h4"}, MaxRouters: 5}))
	if h := s.State.Host("h2"); h.Status != model.Cordoned || strings.Join(h.Interfaces, " ") != "idle" {
		t.Errorf("h2, whose br0 is unplugged, is %+v", h)
	}
	if h := s.State.Host("h3"); h.AlwaysOn != "it has the cable on nic0" {
		t.Errorf("h3, which has a cable, is %+v", h)
	}
	if h := s.State.Host("h4"); h.Status != model.Asleep || h.MaxRouters != 5 || len(s.Silent) > 0 {
		t.Errorf("h4, which is asleep, is %+v; silent: %v", h, s.Silent)
	}
	if age := s.State.Time.Sub(s.State.Router("r1").Moved); age != time.Hour {
		t.Errorf("r1 moved %v ago", age)
	}
}

func TestAPausedMigrationPinsTheRouterAndItsNeighbours(t *testing.T) {
	w := newWorld(t, []string{"h1 r1 r2 r3"}, "r1 r2", "r2 r3")
	w.routers["r1"].State = stateMigrating
	s := must(w.open(Settings{}).Snapshot(t.Context())).State
	for router, want := range map[string]bool{"r1": true, "r2": true, "r3": false} {
		if got := s.Router(router).Pinned; strings.Contains(got, "in a migration") != want {
			t.Errorf("%s is pinned because %q", router, got)
		}
	}
}
