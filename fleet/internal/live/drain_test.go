package live

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func refusing(router, host, why string) func(*pb.MigrateRequest) string {
	return func(r *pb.MigrateRequest) string {
		if r.GetRouter() == router && (host == "" || r.GetTo() == host) {
			return why
		}
		return ""
	}
}

func TestDrainAndRestore(t *testing.T) {
	ctx, o := t.Context(), model.DefaultOptions()
	w := newWorld(t, []string{"h1 r1 r2", "h2 r3"}, "r1 r2")
	w.addCable("h1", "nic0", "r1")
	for _, dry := range []bool{true, false} {
		w.want("h1: r1 r2; h2: r3")
		_, drained, err := w.open(Settings{DryRun: dry}).Drain(ctx, []string{"h1"}, "new fan", model.Options{AllowSPOF: true, Weights: o.Weights})
		if err != nil || !slices.Equal(drained[0].Needed, []string{"the cable on nic0"}) {
			t.Fatal(drained, err)
		}
	}
	const away = "h1(cordoned):; h2: r1 r2 r3"
	w.want(away)
	must(w.open(Settings{DryRun: true}).Restore(ctx, "h1", o))
	w.want(away)

	f := w.open(Settings{})
	w.refuse = refusing("r2", "h1", "GRE does not pass")
	_, err := f.Restore(ctx, "h1", o)
	wantError(t, err, "GRE does not pass (refused)")
	if w.want(away); w.hosts["h1"].GetHost().GetCordons()[0].GetReason() != "new fan" {
		t.Error("the cordon has lost its reason")
	}

	w.refuse = nil
	w.hosts["h1"].Host.Cordons[0].Holder = "scheduler"
	_, err = f.Restore(ctx, "h1", o)
	wantError(t, err, `"vroom scheduler pause" brings the host back`)
	w.hosts["h1"].Host.Cordons[0].Holder = "operator"
	wantStates(t, must(f.Restore(ctx, "h1", o)), "done done")
	wantStates(t, must(f.Restore(ctx, "h1", o)), "")
	w.want("h1: r1 r2; h2: r3")
}

func TestAWireToADeletedRouterKeepsItsFarHostOn(t *testing.T) {
	w := newWorld(t, []string{"h1 r1", "h2"})
	w.addPort("r1", &pb.Port{Name: "eth1", Link: &pb.Port_Pseudowire{Pseudowire: &pb.Pseudowire{Host: "h2", Router: "r9", Port: "eth1"}}})
	f := w.open(Settings{})
	_, drained, err := f.Drain(t.Context(), []string{"h2"}, "", model.DefaultOptions())
	if err != nil || !slices.Equal(drained[0].Needed, []string{"the far end of r1:eth1, whose router r9 has been deleted"}) {
		t.Error(drained, err)
	}
	if must(f.Snapshot(t.Context())).State.Host("h2").AlwaysOn == "" {
		t.Error("a plan may switch h2 off")
	}
}

func TestARefusedMoveIsPlannedAround(t *testing.T) {
	for refused, want := range map[string]string{"h2": "h1(cordoned):; h2:; h3: r1", "h3": "h1(cordoned):; h2: r1; h3:"} {
		w := newWorld(t, []string{"h1 r1", "h2", "h3"})
		w.refuse = refusing("r1", refused, "CRIU does not work there")
		if _, _, err := w.open(Settings{}).Drain(t.Context(), []string{"h1"}, "", model.DefaultOptions()); err != nil {
			t.Error(err)
		}
		w.want(want)
	}
}

func TestARouterThatNoAgentTakesBlocksTheDrain(t *testing.T) {
	for _, others := range []int{2, 3 * mostRefusals} {
		hosts := []string{"h0 r1 r2"}
		for i := range others {
			hosts = append(hosts, fmt.Sprint("h", i+1))
		}
		w := newWorld(t, hosts)
		w.refuse = refusing("r2", "", "it has System V semaphores")
		before := w.String()
		_, _, err := w.open(Settings{}).Drain(t.Context(), []string{"h0"}, "", model.DefaultOptions())
		if _, blocked := errors.AsType[*model.BlockedError](err); !blocked || len(w.requests) > 0 || len(w.migrations) > 2*mostRefusals {
			t.Errorf("after %d migrations and %d dry runs: %v", len(w.requests), len(w.migrations), err)
		}
		wantError(t, err, "it has System V semaphores")
		w.want(before)
	}
}

func TestDrainDoesNotTakeItsOwnWord(t *testing.T) {
	w := newWorld(t, []string{"h1 r1", "h2"})
	w.during = func(*pb.Migration) { w.change(func() { w.hosts["h1"].Host.Cordons = nil }) }
	_, drained, err := w.open(Settings{}).Drain(t.Context(), []string{"h1"}, "", model.DefaultOptions())
	if wantError(t, err, "h1 has been uncordoned"); len(drained[0].Needed) == 0 {
		t.Error("h1 is said to be free")
	}
}

func TestChooseGivesEachRejectedHostItsReason(t *testing.T) {
	w := newWorld(t, []string{"h1 r1", "h2", "h3", "h4", "h5 r2 r3"})
	w.hosts["h2"].Host.Cordons = []*pb.Cordon{{}}
	w.hosts["h3"].Platform = "linux/arm64"
	w.refuse = refusing("r1", "h4", "CRIU does not work there")
	var got []string
	err := w.open(Settings{}).Choose(t.Context(), &pb.MigrateRequest{Router: "r1"}, model.DefaultOptions(), func(ranking *model.Ranking, request *pb.MigrateRequest) error {
		got = append(got, request.GetTo())
		for _, no := range ranking.Rejected {
			got = append(got, fmt.Sprint(no.Host, " ", no.Constraint))
		}
		return nil
	})
	if want := []string{"h5", "h2 availability", "h3 platform", "h4 refused"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, want %q: %v", got, want, err)
	}
}
