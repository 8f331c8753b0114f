package migrate

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestBudget(t *testing.T) {
	const ms = time.Millisecond
	timer := func(protocol string, interval time.Duration, covered bool, reason string) *pb.Timer {
		return &pb.Timer{
			Protocol: protocol, Port: "eth1", Covered: covered, Reason: reason,
			Interval: durationpb.New(interval), Timeout: durationpb.New(3 * interval),
		}
	}
	bfd, signedBFD, bgp := timer("BFD", 50*ms, true, ""), timer("BFD", 300*ms, false, "it is signed"), timer("BGP", 900*ms, false, "")
	for name, c := range map[string]struct {
		timers       []*pb.Timer
		asked        *durationpb.Duration
		want         time.Duration
		origin, note string
	}{
		"no timer":           {nil, nil, 2000 * ms, "the default", ""},
		"covered":            {[]*pb.Timer{bfd}, nil, 2000 * ms, "the default", ""},
		"uncovered":          {[]*pb.Timer{bfd, bgp}, nil, 1200 * ms, "BGP on eth1", ""},
		"authenticated":      {[]*pb.Timer{bgp, signedBFD}, nil, 400 * ms, "BFD on eth1", "no stand-in for BFD"},
		"asked for":          {[]*pb.Timer{bgp}, durationpb.New(100 * ms), 100 * ms, "--max-freeze", ""},
		"asked for too much": {[]*pb.Timer{bgp}, durationpb.New(5000 * ms), 5000 * ms, "--max-freeze", "over 1.8s may break BGP"},
	} {
		b := budgetFor(Survey{Timers: c.timers}, c.asked)
		notes := strings.Join(b.notes, "; ")
		if b.limit != c.want || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: got %+v", name, b)
		}
		if fits, over := b.check(c.want), b.check(c.want+ms); fits != nil || over == nil || !strings.Contains(over.Error(), c.origin) {
			t.Errorf("%s: at the limit %v, and over it %v", name, fits, over)
		}
	}
}
