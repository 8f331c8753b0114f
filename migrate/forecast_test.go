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

// "vroom bench freeze" measures how near the forecast comes. This is its shape.
func TestForecastFollowsDaemonsAndPaceMoreThanMemory(t *testing.T) {
	predict := func(router controlplane.Census, pace controlplane.Pace) time.Duration {
		return newForecast(Survey{Census: router}, pace, gigabit, true).freeze(load{})
	}
	empty := predict(emptyFRR, pace)
	if full := predict(fullFRR, pace); full <= empty || full > empty*3/2 {
		t.Errorf("%v when empty, and %v with a full table", empty, full)
	}
	if twice := predict(controlplane.Census{Mappings: 2 * emptyFRR.Mappings}, pace); twice < empty*3/2 {
		t.Errorf("%v, and %v with twice the daemons", empty, twice)
	}
	slow := predict(emptyFRR, controlplane.Pace{Dump: 2 * pace.Dump, Restore: 2 * pace.Restore})
	if (slow - 2*empty).Abs() > time.Millisecond {
		t.Errorf("%v, and %v on a host of half the speed", empty, slow)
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
