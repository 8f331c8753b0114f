package schedule_test

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

func TestADayByTheTimetable(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("22:59", spreadOut+"; spread")
	r.want("23:05", packed+"; consolidated h2:off h3:off")
	r.want("05:44", packed)
	r.want("05:46", "h1:r1,r2,r3 h2:scheduler h3:scheduler; waking h2:starting h3:starting")
	r.want("05:59", "h1:r1,r2,r3 h2: h3:; waking")
	r.want("06:02", spreadOut+"; spread")
	// What a plan of the operator's does by day is left alone.
	r.State.Router("r3").Host = "h2"
	r.want("22:00", "h1:r1 h2:r2,r3 h3:")
	if len(r.History) != 4 || r.History[0].GetFrom() == "h1" {
		t.Errorf("the moves were %v", r.History)
	}
}

func TestNothingIsPackedJustBeforeTheMorning(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.State.Time = r.Now().Add(6*time.Hour + 35*time.Minute)
	r.want("05:44", spreadOut+"; spread")
}

func TestSpreadingByRebalance(t *testing.T) {
	r := newRig(t, nights+slowly+"spread: rebalance")
	r.want("05:00", packed)
	r.until("06:10")
	hosts := map[string]bool{}
	for _, router := range r.State.Routers {
		hosts[router.Host] = true
	}
	if len(hosts) != 3 || r.status().Phase != "spread" {
		t.Errorf("got %v", r.State.Routers)
	}
}

func TestLoadHasHysteresis(t *testing.T) {
	r := newRig(t, "load: {consolidate_below: 2G, spread_above: 4G}")
	for _, step := range []struct {
		each        float64
		until, want string
	}{
		{1e9, "22:30", spreadOut},
		{0.5e9, "22:40", spreadOut}, // a dip shorter than the hold
		{1e9, "22:45", spreadOut},
		{0.5e9, "22:59", spreadOut},
		{0.5e9, "23:05", packed},
		{1.3e9, "23:30", packed}, // between the thresholds
		{1.4e9, "23:40", spreadOut},
		{0.7e9, "00:30", spreadOut},
	} {
		r.setTraffic(step.each)
		r.want(step.until, step.want)
	}
}

func TestLoadWithinATimetable(t *testing.T) {
	r := newRig(t, nights+slowly+"load: {consolidate_below: 4G, spread_above: 5G}")
	r.want("22:59", spreadOut)
	r.want("23:05", packed)
	r.setTraffic(2e9)
	r.want("23:30", spreadOut)
}

// One host is planned for 8 Gbit/s, and relieved above 9.
func TestAHostWakesForTrafficAndDoesNotFlap(t *testing.T) {
	r := newRig(t, nights+slowly)
	r.want("23:30", packed)
	r.setTraffic(2.9e9)
	r.want("00:00", packed)
	for i := range 12 {
		r.setTraffic([]float64{3.1e9, 2.7e9}[i%2])
		r.until(r.Now().Add(20 * time.Minute).Format("15:04"))
	}
	if !r.Hosts["h2"].On || r.Hosts["h2"].Wakes != 1 || r.Hosts["h3"].Wakes != 0 || len(r.History) != 3 {
		t.Fatalf("got %+v after %v", r.Hosts["h2"], r.History)
	}
	r.setTraffic(2.6e9)
	r.want("05:20", packed)
}

func TestHostsThatAreNeededStayOn(t *testing.T) {
	for name, need := range map[string]func(*rig){
		"transit": func(r *rig) { r.State.Host("h3").Transit = true },
		"a cable": func(r *rig) { r.State.Router("r3").Cables = []model.Cable{{Port: "eth1", Host: "h3"}} },
		"a spare": func(r *rig) { r.options.Spare = 2; r.restart() },
	} {
		r := newRig(t, nights+slowly)
		need(r)
		if r.until("01:00"); !r.Hosts["h3"].On || (name != "a spare" && r.Hosts["h2"].On) {
			t.Errorf("with %s: got %+v", name, r.status())
		}
	}
}

// The crash comes before and after each thing that the scheduler stores or does.
func TestACrashAtAnyPoint(t *testing.T) {
	for _, after := range []bool{false, true} {
		for at, reached := int32(1), true; reached; at++ {
			r := newRig(t, "timezone: America/Chicago\ntimetable: [{from: 22:01, to: 22:45}]\n"+slowly)
			var calls atomic.Int32
			count := func(string) {
				if calls.Add(1) == at {
					r.crash()
				}
			}
			if after {
				r.after = count
			} else {
				r.before = func(call string) error { count(call); return nil }
			}
			r.want("22:25", packed+"; consolidated h2:off h3:off")
			r.want("22:50", spreadOut+"; spread")
			if reached = calls.Load() >= at; len(r.History) != 4 || !reached && at < 30 {
				t.Fatalf("a crash at call %d led to %v", at, r.History)
			}
		}
	}
}

// Traffic jumps, the scheduler crashes, and an operator moves routers whenever
// an agent lets them. The rig fails if a host goes down with a router.
func TestRandomNights(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := newRig(t, "load: {consolidate_below: 7G, spread_above: 10G}\nhold: 1m\ninterval: 2m")
		r.Shutdown, r.options.Dwell = 4*time.Minute, 0
		for range 40 {
			var calls atomic.Int32
			crashAt := random.Int32N(12)
			r.after = func(string) {
				if calls.Add(1) == crashAt {
					r.crash()
				}
			}
			r.setTraffic(float64(1+random.IntN(4)) * 1e9)
			router := r.State.Routers[random.IntN(3)]
			_ = r.Migrate(model.Move{Router: router.Name, From: router.Host, To: r.State.Hosts[random.IntN(3)].Name}) // It may be refused.
			r.until(r.Now().Add(time.Duration(1+random.IntN(6)) * time.Minute).Format("15:04"))
		}
		r.after = nil
		r.setTraffic(1e9)
		r.want(r.Now().Add(30*time.Minute).Format("15:04"), packed)
		r.setTraffic(4e9)
		r.want(r.Now().Add(30*time.Minute).Format("15:04"), spreadOut+"; spread")
	}
}
