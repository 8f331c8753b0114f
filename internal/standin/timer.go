package standin

import (
	"cmp"
	"time"
)

// Timer is how long one neighbour waits for the router before it gives up.
type Timer struct {
	Protocol  string
	Port      string
	Neighbour string        // as the protocol names it; empty if it does not
	Interval  time.Duration // how often the router speaks
	Timeout   time.Duration // the silence that the neighbour puts up with
	Covered   bool          // whether the stand-in can speak for the router
	Reason    string        // why not, where it could be expected to
}

// Margin is the longest freeze that is safe without the stand-in: the router
// may have been about to speak when it was stopped.
func (t Timer) Margin() time.Duration { return max(t.Timeout-t.Interval, 0) }

func compareTimers(a, b Timer) int {
	return cmp.Or(
		cmp.Compare(a.Margin(), b.Margin()),
		cmp.Compare(a.Protocol, b.Protocol),
		cmp.Compare(a.Port, b.Port),
		cmp.Compare(a.Neighbour, b.Neighbour),
	)
}

func (t *table) timers(now time.Time) []Timer {
	var timers []Timer
	for _, f := range t.flows {
		if f.ended(now) || f.timeout <= 0 { // no neighbour lives on a hold time of nothing
			continue
		}
		for _, neighbour := range f.neighbours {
			timers = append(timers, Timer{
				Protocol:  f.protocol.name,
				Port:      f.port.Name,
				Neighbour: neighbour,
				Interval:  f.period(),
				Timeout:   f.timeout,
				Covered:   f.replayable,
				Reason:    f.reason,
			})
		}
	}
	return timers
}
