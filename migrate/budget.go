package migrate

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	// longestDefault caps the budget whatever the timers allow: for that long
	// the router cannot react to a failure.
	longestDefault = 2 * time.Second
	// rollbackAllowance is how long the stand-in speaks beyond the budget.
	rollbackAllowance = time.Second
)

// budget is the longest freeze allowed.
type budget struct {
	limit time.Duration
	// origin says where it comes from, to follow "the budget of 2s".
	origin string
	notes  []string
}

// margin is the silence that a neighbour still puts up with if the router was
// just about to speak.
func margin(t *pb.Timer) time.Duration {
	return t.GetTimeout().AsDuration() - t.GetInterval().AsDuration()
}

func describe(t *pb.Timer) string {
	text := fmt.Sprintf("%s on %s (every %v, gives up after %v", t.GetProtocol(), t.GetPort(), t.GetInterval().AsDuration(), t.GetTimeout().AsDuration())
	if t.GetReason() != "" {
		text += "; " + t.GetReason()
	}
	return text + ")"
}

// budgetFor takes two thirds of the tightest margin that the stand-in does not
// cover, which leaves a third for a rollback. asked, if set, overrides that.
func budgetFor(survey Survey, asked *durationpb.Duration) budget {
	b := budget{limit: longestDefault, origin: "that is the default; raise it with --max-freeze"}
	var tightest *pb.Timer
	for _, t := range survey.Timers {
		if t.GetCovered() {
			continue
		}
		if t.GetReason() != "" {
			b.notes = append(b.notes, "no stand-in for "+describe(t))
		}
		if tightest == nil || margin(t) < margin(tightest) {
			tightest = t
		}
	}
	if tightest != nil && margin(tightest)*2/3 < b.limit {
		b.limit, b.origin = margin(tightest)*2/3, "set by "+describe(tightest)
	}
	if asked != nil {
		b.limit, b.origin = asked.AsDuration(), "set by --max-freeze"
		if tightest != nil && b.limit > margin(tightest) {
			b.notes = append(b.notes, fmt.Sprintf("a freeze of over %v may break %s", margin(tightest), describe(tightest)))
		}
	}
	b.notes = slices.Compact(b.notes)
	return b
}

func (b budget) check(predicted time.Duration) error {
	if predicted <= b.limit {
		return nil
	}
	return fmt.Errorf("the freeze would last about %v, over the budget of %v %s",
		predicted.Round(time.Millisecond), b.limit.Round(time.Millisecond), b.origin)
}
