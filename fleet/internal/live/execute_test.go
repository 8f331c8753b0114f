package live

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// fixed plans steps such as "r1 r2", each router from h1 to h2.
func fixed(steps ...string) Planner {
	return func(*model.State, model.Options) (*model.Plan, error) {
		plan := &model.Plan{Steps: make([][]model.Move, len(steps))}
		for i, step := range steps {
			for router := range strings.FieldsSeq(step) {
				plan.Steps[i] = append(plan.Steps[i], model.Move{Router: router, From: "h1", To: "h2"})
			}
		}
		return plan, nil
	}
}

func wantStates(t *testing.T, report *Report, want string) {
	t.Helper()
	var states []string
	for _, o := range report.Moves {
		states = append(states, string(o.State))
	}
	if got := strings.Join(states, " "); got != want {
		t.Errorf("the moves are %q, want %q", got, want)
	}
}

func TestIndependentMovesRunSideBySide(t *testing.T) {
	w := newWorld(t, []string{"h1 r1 r2 r3 r4 r5 r6", "h2"}, "r1 r2")
	// The first three cannot end unless all three run.
	var together sync.WaitGroup
	together.Add(3)
	w.during = func(m *pb.Migration) {
		if slices.Contains([]string{"r1", "r3", "r4"}, m.GetRouter()) {
			together.Done()
			together.Wait()
		}
	}
	running := map[string]bool{}
	f := w.open(Settings{
		Parallel: 3,
		Started: func(m model.Move) {
			if running[m.Router] = true; len(running) > 3 || running["r1"] && running["r2"] || running["r6"] && len(running) > 1 {
				t.Errorf("these run at once: %v", running)
			}
		},
		Ended: func(o Outcome) error { delete(running, o.Router); return nil },
	})
	report := must(f.Apply(t.Context(), "test", model.DefaultOptions(), fixed("r1 r2 r3 r4 r5", "r6")))
	wantStates(t, report, "done done done done done done")
	w.want("h1:; h2: r1 r2 r3 r4 r5 r6")
	for _, request := range w.requests {
		if !request.GetKeepHome() || request.GetFrom() != "h1" {
			t.Errorf("the request was %v", request)
		}
	}
}

func TestARouterWithATightBudgetMovesAlone(t *testing.T) {
	w := newWorld(t, []string{"h1 r1 tight r3", "h2"})
	var tries atomic.Int32
	w.forecast = func(m *pb.Migration) {
		m.PredictedFreeze, m.Budget = durationpb.New(200*time.Millisecond), durationpb.New(2*time.Second)
		if m.GetRouter() != "tight" {
			return
		}
		if m.Budget = durationpb.New(300 * time.Millisecond); tries.Add(1) == 1 { // the other dry runs were in the way
			m.PredictedFreeze, m.Result = durationpb.New(400*time.Millisecond), pb.Result_RESULT_REFUSED
		}
	}
	var events []string
	f := w.open(Settings{
		Started: func(m model.Move) { events = append(events, m.Router) },
		Ended:   func(Outcome) error { events = append(events, "end"); return nil },
	})
	must(f.Apply(t.Context(), "test", model.DefaultOptions(), fixed("r1 tight r3")))
	if got := strings.Join(events, " "); got != "r1 r3 end end tight end" {
		t.Errorf("the order was %q", got)
	}
}

func TestAPlanStopsAtTheFirstTrouble(t *testing.T) {
	change := func(f func(*world)) func(*world, *pb.Migration) {
		return func(w *world, _ *pb.Migration) { w.change(func() { f(w) }) }
	}
	for _, c := range []struct {
		during  func(*world, *pb.Migration)
		first   MoveState
		changed bool
		want    string
	}{
		{func(_ *world, m *pb.Migration) { m.Result, m.Error = pb.Result_RESULT_ROLLED_BACK, "the dump failed" }, Failed, false, "after 0 of 3 moves: the dump failed"},
		{func(_ *world, m *pb.Migration) { m.Result, m.Error = pb.Result_RESULT_UNFINISHED, "h1 still forwards" }, Failed, false, "h1 still forwards"},
		{func(_ *world, m *pb.Migration) {
			m.Verdict = &pb.Verdict{Grade: pb.Grade_GRADE_BAD, Summary: "BGP reset"}
		}, Done, false, "bad verdict: BGP reset"},
		{change(func(w *world) { w.routers["r4"].Host = "h2" }), Done, true, "r4 has moved to h2"},
		{change(func(w *world) { w.routers["r4"].State = stateMigrating }), Done, true, "r4 is migrating"},
		{change(func(w *world) { w.routers["r4"].State = "stopped" }), Done, true, "r4 is stopped"},
		{change(func(w *world) { delete(w.routers, "r4") }), Done, true, "r4 is gone from h3"},
		{change(func(w *world) { w.routers["r5"] = &pb.Router{Spec: &pb.RouterSpec{Name: "r5"}, Host: "h2"} }), Done, true, "r5 is new on h2"},
		{change(func(w *world) { w.silent["h3"] = true }), Done, true, "cannot reach h3"},
		{change(func(w *world) { w.hosts["h2"].Host.Cordons = []*pb.Cordon{{}} }), Done, true, "h2 has been cordoned"},
	} {
		w := newWorld(t, []string{"h1 r1 r2 r3", "h2", "h3 r4"})
		w.during = func(m *pb.Migration) { c.during(w, m) }
		report, err := w.open(Settings{Parallel: 1}).Apply(t.Context(), "test", model.DefaultOptions(), fixed("r1 r2", "r3"))
		wantError(t, err, c.want)
		wantStates(t, report, fmt.Sprint(c.first, " pending pending"))
		if _, changed := errors.AsType[*ChangedError](err); changed != c.changed || len(w.requests) != 1 {
			t.Errorf("%v, after %d migrations", err, len(w.requests))
		}
	}
}

func TestAFailureLetsTheOtherMovesEnd(t *testing.T) {
	w, failed := newWorld(t, []string{"h1 r1 r2 r3", "h2"}), make(chan struct{})
	w.during = func(m *pb.Migration) {
		if m.GetRouter() == "r1" {
			m.Result, m.Error = pb.Result_RESULT_ROLLED_BACK, "the dump failed"
		} else {
			<-failed
		}
	}
	f := w.open(Settings{Parallel: 2, Ended: func(o Outcome) error {
		if o.State == Failed {
			close(failed)
		}
		return nil
	}})
	report, err := f.Apply(t.Context(), "test", model.DefaultOptions(), fixed("r1 r2 r3"))
	wantError(t, err, "stopped after 1 of 3 moves: the dump failed")
	wantStates(t, report, "failed done pending")
}

func TestAnInterruptedDrainIsRepeated(t *testing.T) {
	w, goOn := newWorld(t, []string{"h1 r1 r2 r3", "h2"}), make(chan struct{})
	ctx, interrupt := context.WithCancel(t.Context())
	w.during = func(*pb.Migration) {
		interrupt()
		<-goOn
	}
	report, _, err := w.open(Settings{Parallel: 1}).Drain(ctx, []string{"h1"}, "", model.DefaultOptions())
	if wantStates(t, report, "running pending pending"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	again := w.open(Settings{Notice: func(s string) {
		if strings.HasPrefix(s, "waiting for migration") {
			close(goOn)
		}
	}})
	for _, want := range []string{"done done", ""} {
		report, drained, err := again.Drain(t.Context(), []string{"h1"}, "", model.DefaultOptions())
		if err != nil || len(drained[0].Needed) > 0 {
			t.Fatal(drained, err)
		}
		wantStates(t, report, want)
	}
	w.want("h1(cordoned):; h2: r1 r2 r3")
}

func TestLosingEtcdStopsThePlanButNotItsMigration(t *testing.T) {
	t.Parallel()
	w, server := newWorld(t, []string{"h1 r1 r2", "h2"}), etcdtest.Start(t)
	w.config.Etcd.Endpoints = []string{server.URL}
	w.during = func(*pb.Migration) { server.Stop() }
	f := w.open(Settings{})
	report, err := f.Apply(t.Context(), "test", model.DefaultOptions(), fixed("r1", "r2"))
	wantError(t, err, "stopped after 1 of 2 moves: cannot reach etcd")
	wantStates(t, report, "done pending")
	w.want("h1: r2; h2: r1")
}

func TestTwoPlansTakeTurns(t *testing.T) {
	t.Parallel()
	w, server := newWorld(t, []string{"h1 r1", "h2", "h3"}), etcdtest.Start(t)
	w.config.Etcd.Endpoints = []string{server.URL}
	unlock := must(w.open(Settings{}).Lock(t.Context(), "consolidate"))
	waited := false
	second := w.open(Settings{Notice: func(s string) {
		if waited = strings.Contains(s, `held for "consolidate"`); waited {
			w.change(func() { w.hosts["h2"].Host.Cordons = []*pb.Cordon{{}} })
			unlock()
		}
	}})
	if _, _, err := second.Drain(t.Context(), []string{"h1"}, "", model.DefaultOptions()); err != nil || !waited {
		t.Errorf("waited: %v; %v", waited, err)
	}
	w.want("h1(cordoned):; h2(cordoned):; h3: r1")
}
