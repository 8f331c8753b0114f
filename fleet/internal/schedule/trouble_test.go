package schedule_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

var bad = &pb.Verdict{Grade: pb.Grade_GRADE_BAD, Summary: "BGP was reset"}

func (r *rig) wantHalt(words string) {
	r.t.Helper()
	if halt := r.status().Halt; halt == nil || !strings.Contains(halt.Reason, words) {
		r.t.Fatalf("halted for %+v, want %q", halt, words)
	}
}

// onFirstMove changes the first migration's record as it is made.
func (r *rig) onFirstMove(change func(*pb.Migration)) {
	r.after = func(call string) {
		if strings.HasPrefix(call, "move") && len(r.History) == 1 {
			change(r.History[0])
		}
	}
}

func TestABadVerdictHaltsUntilItIsCleared(t *testing.T) {
	for _, crash := range []bool{false, true} {
		r := newRig(t, nights+slowly)
		r.onFirstMove(func(m *pb.Migration) {
			if m.Verdict = bad; crash {
				m.Result, m.Verdict = pb.Result_RESULT_RUNNING, nil
				r.crash()
			}
		})
		r.until("23:10")
		r.History[0].Result, r.History[0].Verdict = pb.Result_RESULT_DONE, bad
		r.until("23:20")
		r.restart()
		r.until("23:10")
		if r.wantHalt("migration m1 of r"); len(r.History) != 1 || len(r.status().Hosts) > 0 {
			t.Fatalf("it went on: %v", r.History)
		}
		must(schedule.Resume(t.Context(), r.World))
		r.want("23:30", packed)
		// The same move is made again, and is not taken for the old one.
		r.want("07:00", spreadOut)
		r.want("23:30", packed+"; consolidated h2:off h3:off")
	}
}

func TestAnUnfinishedMoveHalts(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.onFirstMove(func(m *pb.Migration) { m.Result = pb.Result_RESULT_UNFINISHED })
	r.until("23:30")
	r.wantHalt("is unfinished")
}

func TestFailedMovesRestAndThenHalt(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.after = func(call string) {
		if call == "move r3" {
			m := r.History[len(r.History)-1]
			m.Result, m.Error, r.State.Router("r3").Host = pb.Result_RESULT_ROLLED_BACK, "the dump failed", m.GetFrom()
		}
	}
	if r.until("23:14"); r.status().Halt != nil || len(r.status().Hosts) == 0 {
		t.Fatalf("one failure has stopped all: %+v", r.status())
	}
	r.until("01:00")
	r.wantHalt("3 moves have failed")
}

func TestAPauseWakesTheHostsAndMovesNothing(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("00:00", packed)
	if err := schedule.Pause(t.Context(), r.World, "a change"); err != nil {
		t.Fatal(err)
	}
	r.want("00:20", "h1:r1,r2,r3 h2: h3:; consolidated halted")
	r.want("07:00", "h1:r1,r2,r3 h2: h3:; spreading halted")
	must(schedule.Resume(t.Context(), r.World))
	r.want("07:20", spreadOut)
}

func TestARouterThatArrivesKeepsItsHostOn(t *testing.T) {
	r := newRig(t, nights+slowly)
	arrived := false
	r.before = func(call string) error {
		if call == "cordon h3" && !arrived {
			arrived = true
			return r.Migrate(model.Move{Router: "r1", From: "h1", To: "h3"})
		}
		return nil
	}
	r.State.Host("h2").AlwaysOn, r.State.Host("h2").Throughput, r.State.Router("r2").Pinned = "it is", 2e9, "it is"
	r.want("23:05", "h1:r3 h2:r2 h3:r1; consolidated")
}

func TestAnOperatorsCordonIsLeftAlone(t *testing.T) {
	r := newRig(t, nights+slowly)
	// It comes at the last moment, after the scheduler's own.
	r.after = func(call string) {
		if call == "cordon h3" {
			must(r.World.Cordon(t.Context(), "h3", "operator", ""))
		}
	}
	r.want("03:00", "h1:r1,r2,r3 h2:off h3:operator")
	r.want("07:00", "h1:r1,r3 h2:r2 h3:operator; spread")
}

func TestAFailedHostIsNotOneThatIsOff(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.until("22:55")
	r.State.Router("r3").Pinned, r.Hosts["h3"].On = "its host does not answer", false
	r.want("23:09", "h1:r1 h2:r2 h3:r3,off; consolidated h3:silent")
	r.want("00:00", "h1:r1,r2 h2:off h3:r3,off; consolidated h2:off h3:silent")
	r.want("07:00", "h1:r1 h2:r2 h3:r3,off")
}

func TestAHostThatDoesNotComeBack(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.before = func(call string) error {
		if call == "on h3" {
			return errors.New("the BMC is down")
		}
		return nil
	}
	r.want("06:10", "h1:r1,r3 h2:r2 h3:off; spreading h3:failed")
	if problem := r.status().Hosts[0].Problem; !strings.Contains(problem, "the BMC is down") {
		t.Errorf("got %q", problem)
	}
	r.before = nil
	r.want("07:00", spreadOut+"; spread")
}

func TestAHostThatDoesNotGoDown(t *testing.T) {
	r := newRig(t, nights+slowly)
	var requests atomic.Int32
	r.before = func(call string) error {
		if call == "off h3" {
			requests.Add(1)
			return errors.New("the BMC is down")
		}
		return nil
	}
	if r.want("00:00", "h1:r1,r2,r3 h2:off h3:; consolidated h2:off"); requests.Load() != 1 {
		t.Errorf("it was asked %d times", requests.Load())
	}
	// A switch that claims success may have switched something else.
	r.before, r.after = nil, func(call string) {
		if call == "off h3" {
			r.Hosts["h3"].On, r.Hosts["h3"].Switched = true, time.Time{}
		}
	}
	r.want("01:00", "h1:r1,r2,r3 h2: h3:; consolidated halted")
	r.wantHalt("h3 still answers")
}

func TestAHostOnItsWayDownGetsNoRouter(t *testing.T) {
	r := newRig(t, "load: {consolidate_below: 4G, spread_above: 5G}")
	r.Shutdown = 8 * time.Minute
	r.want("22:18", packed+"; consolidated h2:stopping h3:stopping")
	r.setTraffic(2e9)
	r.want("22:22", packed+"; spreading h2:stopping h3:stopping")
	r.want("22:40", spreadOut)
}

func TestAHostThatTheOperatorWakesStaysOn(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("00:00", packed)
	if err := r.World.Switch("h3").On(t.Context()); err != nil {
		t.Fatal(err)
	}
	if r.until("05:00"); !r.Hosts["h3"].On || len(r.Hosts["h3"].Cordons) > 0 {
		t.Errorf("got %+v", r.Hosts["h3"])
	}
}

func TestOneRouterThatCannotGoHomeKeepsNoOtherBack(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("05:00", packed)
	r.State.Host("h2").Throughput = 0.5e9
	r.want("06:10", "h1:r1,r2 h2: h3:r3; spreading")
	r.State.Host("h2").Throughput = 10e9
	r.want("06:40", spreadOut+"; spread")
}

func TestAVerdictThatCannotBeReadHalts(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.before = func(call string) error {
		if call == "list" && len(r.History) > 0 {
			return errors.New("cannot reach h2")
		}
		return nil
	}
	r.want("23:09", "h1:r1,r2,r3 h2: h3:; consolidated")
	r.want("23:15", "h1:r1,r2,r3 h2: h3:; consolidated halted")
	r.wantHalt("cannot be read: cannot reach h2")
}

func TestItKeepsItsOwnMachineOn(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.scheduler.Addresses = []string{"192.0.2.3"}
	if r.until("01:00"); !r.Hosts["h3"].On || r.Hosts["h2"].On {
		t.Errorf("h2 is %+v, and h3 %+v", r.Hosts["h2"], r.Hosts["h3"])
	}
}

func TestHostsWakeWhileAnotherPlanHoldsTheLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nights+slowly)
		r.want("05:00", packed)
		r.locked = true
		r.want("06:10", "h1:r1,r2,r3 h2:scheduler h3:scheduler")
		r.locked = false
		r.want("06:30", spreadOut)
	})
}

func TestAHostIsNotWokenAgainForAMoveThatItRefused(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("00:00", packed)
	r.refusing = "h2"
	r.State.Host("h3").Throughput = 1e9
	r.setTraffic(4e9)
	if r.until("05:00"); r.Hosts["h2"].Wakes != 1 {
		t.Errorf("h2 was woken %d times", r.Hosts["h2"].Wakes)
	}
}

func TestAHostOnItsWayDownIsCordonedAgain(t *testing.T) {
	r := newRig(t, "load: {consolidate_below: 4G, spread_above: 5G}")
	r.Shutdown = 8 * time.Minute
	r.want("22:18", packed+"; consolidated h2:stopping h3:stopping")
	must(r.World.Uncordon(t.Context(), "h2", "scheduler"))
	if r.until("22:19"); len(r.Hosts["h2"].Cordons) != 1 {
		t.Error("h2 would take a router")
	}
}

func TestWhatIsMovedByDayStaysWhileARouterWaits(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("05:00", packed)
	r.State.Host("h2").Throughput = 0.5e9
	r.want("09:00", "h1:r1,r2 h2: h3:r3; spreading")
	if err := r.Migrate(model.Move{Router: "r1", From: "h1", To: "h3"}); err != nil {
		t.Fatal(err)
	}
	r.State.Host("h2").Throughput = 10e9
	r.want("10:00", "h1: h2:r2 h3:r1,r3; spread")
	r.want("07:00", spreadOut)
}
