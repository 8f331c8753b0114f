package migrate

import (
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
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
		got := newForecast(Survey{Census: c.router}, pace, c.rate, true).freeze(load{})
		if (got - c.measured).Abs() > c.measured/5 {
			t.Errorf("%s: predicted %v, measured %v", name, got, c.measured)
		}
	}
}

func TestForecastCountsWhatMustCrossInTheFreeze(t *testing.T) {
	if got := newForecast(Survey{Census: fullFRR}, pace, gigabit, false).freeze(load{}); got < 3*time.Second {
		t.Errorf("without pre-copy, 1.3 GB take %v", got)
	}
	if got := newForecast(Survey{Census: emptyFRR}, pace, gigabit, true).freeze(load{wire: gigabit}); got < time.Second {
		t.Errorf("a second's worth of pages takes %v", got)
	}
}

func TestTightTimersGetRoomForASlowRestore(t *testing.T) {
	const ms = time.Millisecond
	bfd := &pb.Timer{Interval: durationpb.New(50 * ms), Timeout: durationpb.New(150 * ms), Covered: true}
	easy := newForecast(Survey{Census: emptyFRR}, pace, gigabit, true)
	tight := newForecast(Survey{Census: emptyFRR, Timers: []*pb.Timer{bfd}}, pace, gigabit, true)
	if lead := easy.lead(60 * ms); lead > 60*ms {
		t.Errorf("without timers, a lead of %v lengthens the freeze", lead)
	}
	if lead := tight.lead(60 * ms); 180*ms-lead > 50*ms || tight.freeze(load{}) <= easy.freeze(load{}) {
		t.Errorf("with BFD, the lead is %v and the freeze %v", lead, tight.freeze(load{}))
	}
	if got := tight.restoreAfter(&pb.Transfer{Duration: durationpb.New(2 * tight.dump)}); got != 2*tight.restore {
		t.Errorf("after a dump at half speed, a restore of %v takes %v", tight.restore, got)
	}
}
