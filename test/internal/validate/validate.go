// Package validate is the one judge of all end-to-end tests.
package validate

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// Routing says whether the test itself changed routes.
type Routing bool

// With steady routing, a neighbour must not hear a single update.
const (
	Steady   Routing = false
	Changing Routing = true
)

// A generator that was starved has not put the network to the test.
// The share is low so that a busy machine does not fail a test.
const minRateShare = 0.5

var (
	never        = []probe.Kind{probe.TCPOpen, probe.TCPReset, probe.TCPClose, probe.BGPNotification, probe.OSPFExchange, probe.OSPFRetransmission, probe.BFDNotUp}
	onlyOnChange = []probe.Kind{probe.BGPUpdate, probe.BGPWithdrawal}
)

// Noticed lists each way in which traffic or a neighbour was disturbed, and each
// witness that was in no position to tell.
func Noticed(e witness.Evidence, routing Routing) (problems []string) {
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	if len(e.Flows)+len(e.Sessions)+len(e.Events) == 0 {
		add("there is no evidence")
	}
	for name, f := range e.Flows {
		if !f.Whole() {
			add("%s: %v", name, f)
		} else if float64(f.Sent) < minRateShare*float64(f.Rate)*f.Duration.Seconds() {
			add("%s: the generator fell short of %d/s: %v", name, f.Rate, f)
		}
	}
	for name, s := range e.Streams {
		if !s.Whole() {
			add("%s: %v", name, s)
		}
	}
	for node, sessions := range e.Sessions {
		if len(sessions) == 0 {
			add("%s has no sessions", node)
		}
		for _, s := range sessions {
			switch {
			case s.Changes != 0 || !s.Up:
				add("%s: %v changed state %d times, and is %s", node, s, s.Changes, s.State)
			case s.Retransmissions != 0:
				add("%s: %v retransmitted %d LSAs", node, s, s.Retransmissions)
			case s.Updates != 0 && routing == Steady:
				add("%s: %v received %d updates", node, s, s.Updates)
			}
		}
	}
	for tap, events := range e.Events {
		if len(events) == 0 {
			add("%s: the capture shows no routing protocol", tap)
		}
		seen := map[probe.Kind]bool{}
		for _, event := range events {
			forbidden := slices.Contains(never, event.Kind) || routing == Steady && slices.Contains(onlyOnChange, event.Kind)
			if forbidden && !seen[event.Kind] {
				seen[event.Kind] = true
				add("%s: %v", tap, event)
			}
		}
	}
	slices.Sort(problems)
	return problems
}
