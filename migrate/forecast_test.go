package migrate

import (
	"testing"
	"time"

	"github.com/vroom-net/vroom/controlplane"
)

const gigabit = 1e9 / 8

var (
	pace     = controlplane.Pace{Dump: 21 * time.Millisecond, Restore: 17 * time.Millisecond}
	fullFRR  = controlplane.Census{Mappings: 520, Memory: 1300e6}
	emptyFRR = controlplane.Census{Mappings: 520, Memory: 28e6}
)

// These freezes were measured on a host of that pace.
func TestForecastFitsMeasuredFreezes(t *testing.T) {
	for name, c := range map[string]struct {
		router   controlplane.Census
		rate     float64
		measured time.Duration
	}{
		"BIRD":              {controlplane.Census{Mappings: 111, Memory: 1.4e6}, gigabit, 50 * time.Millisecond},
		"FRR, nine daemons": {controlplane.Census{Mappings: 900, Memory: 48e6}, gigabit, 170 * time.Millisecond},
		"FRR, full table":   {fullFRR, gigabit, 150 * time.Millisecond},
		"FRR, at 10 Mbit/s": {controlplane.Census{Mappings: 600, Memory: 30e6}, 10e6 / 8, 1150 * time.Millisecond},
	} {
		got := newForecast(c.router, pace, c.rate, true).freeze(load{})
		if (got - c.measured).Abs() > c.measured/5 {
			t.Errorf("%s: predicted %v, measured %v", name, got, c.measured)
		}
	}
}

func TestForecastCountsWhatMustCrossInTheFreeze(t *testing.T) {
	if got := newForecast(fullFRR, pace, gigabit, false).freeze(load{}); got < 3*time.Second {
		t.Errorf("without pre-copy, 1.3 GB take %v", got)
	}
	if got := newForecast(emptyFRR, pace, gigabit, true).freeze(load{wire: gigabit}); got < time.Second {
		t.Errorf("a second's worth of pages takes %v", got)
	}
}
