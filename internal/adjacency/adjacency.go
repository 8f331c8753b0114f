// Package adjacency asks a router what it has seen of its neighbours.
package adjacency

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
)

// Router runs a command in a router, and returns its output.
type Router func(ctx context.Context, args ...string) ([]byte, error)

// Session is a router's view of one neighbour in one protocol.
type Session struct {
	Protocol, Peer string
	// Address is the peer's and Port the router's, where the daemon tells them.
	Address, Port string
	// State is in the protocol's words, and Up says whether it is the working one.
	State string
	Up    bool
	// Changes counts changes of state.
	Changes int
	// Uptime shows the changes that the count misses. OSPFv3 has none, and the
	// others start it again for a neighbour that they had given up.
	Uptime time.Duration
	// Timeless means that the daemon tells neither of those.
	Timeless bool
	// Retransmissions counts LSAs sent again, and Unacknowledged those that may be.
	Retransmissions, Unacknowledged int
	// Updates counts BGP UPDATEs received.
	Updates int
}

func (s Session) String() string { return s.Protocol + " with " + s.Peer }

// Reading is all of a router's sessions at one time.
type Reading struct {
	Sessions []Session
	// Unread says, by protocol, why a daemon gave no answer to [Query], and
	// BlindSpots what no answer would have shown.
	Unread     map[string]string
	BlindSpots []string
	// They were read between these seconds of the router's own clock, which
	// stands still in a freeze.
	from, to float64
}

// rounding is how far an uptime may be off: most are in whole seconds, and
// some are the difference of two such.
const rounding = time.Second

// timed runs vtysh between two readings of the clock.
const timed = `clock() { read now _ </proc/uptime; echo $now; }; clock; vtysh "$@" && clock`

// Read asks each of FRR's daemons that runs, through vtysh.
func Read(ctx context.Context, run Router) (Reading, error) {
	daemons, err := run(ctx, "vtysh", "-c", "show daemons")
	if err != nil {
		return Reading{}, err
	}
	args := []string{"sh", "-c", timed, "sh"}
	var running []protocol
	for _, p := range protocols {
		if slices.Contains(strings.Fields(string(daemons)), p.daemon) {
			running = append(running, p)
			for _, command := range p.commands {
				args = append(args, "-c", command)
			}
		}
	}
	var r Reading
	if len(running) == 0 {
		return r, nil
	}
	output, err := run(ctx, args...)
	if err != nil {
		return r, err
	}
	answers := json.NewDecoder(bytes.NewReader(output))
	if err := answers.Decode(&r.from); err != nil {
		return r, fmt.Errorf("read the clock: %w", err)
	}
	for _, p := range running {
		sessions, err := p.parse(answers)
		if err != nil {
			return r, fmt.Errorf("read the answer to %q: %w", p.commands[0], err)
		}
		r.Sessions = append(r.Sessions, sessions...)
	}
	r.sort()
	return r, answers.Decode(&r.to)
}

func (r Reading) sort() {
	slices.SortStableFunc(r.Sessions, func(a, b Session) int { return strings.Compare(a.String(), b.String()) })
}

// settled says why a reading is no baseline yet, if it is not: there must be
// this many sessions, all up and with nothing left to say.
func (r Reading) settled(sessions int) error {
	for _, s := range r.Sessions {
		switch {
		case !s.Up:
			return fmt.Errorf("%s is %s", s, s.State)
		case s.Unacknowledged > 0:
			return fmt.Errorf("%s has %d LSAs unacknowledged", s, s.Unacknowledged)
		case s.Uptime <= 2*rounding:
			return fmt.Errorf("%s is too young for its uptime to show a change", s)
		}
	}
	if len(r.Sessions) != sessions {
		return fmt.Errorf("there are %d sessions, not %d: %v", len(r.Sessions), sessions, r.Sessions)
	}
	return nil
}

// Pairs yields each session of either reading: as it was before, and as it is
// now with counts of what happened since. The one that is missing is nil.
func (r Reading) Pairs(before Reading) iter.Seq2[*Session, *Session] {
	return func(yield func(old, now *Session) bool) {
		// Sessions with one name, as in two VRFs, are paired in order.
		unpaired := map[string][]Session{}
		for _, s := range r.Sessions {
			unpaired[s.String()] = append(unpaired[s.String()], s)
		}
		take := func(name string) *Session {
			if len(unpaired[name]) == 0 {
				return nil
			}
			s := unpaired[name][0]
			unpaired[name] = unpaired[name][1:]
			return &s
		}
		for _, old := range before.Sessions {
			s := take(old.String())
			if s != nil {
				s.Changes -= old.Changes
				s.Retransmissions -= old.Retransmissions
				s.Updates -= old.Updates
				if s.Changes < 0 || s.Changes == 0 && (r.restarted(*s, before, old) || s.State != old.State) {
					s.Changes = 1
				}
			}
			if !yield(&old, s) {
				return
			}
		}
		for _, s := range r.Sessions {
			if s := take(s.String()); s != nil && !yield(nil, s) {
				return
			}
		}
	}
}

// restarted reports whether a session's uptime shows that it began anew.
func (r Reading) restarted(s Session, before Reading, old Session) bool {
	if s.Timeless {
		return false
	}
	window := r.to - before.from
	if window < 0 { // the router was started again, with another clock
		return s.Uptime+2*rounding < old.Uptime
	}
	// IS-IS goes by the time of day, which may differ between hosts. No such step
	// makes an old session younger than the window.
	young := (s.Uptime - rounding).Seconds() <= window
	return young && r.from-(s.Uptime+rounding).Seconds() > before.to-(old.Uptime-rounding).Seconds()
}

// Since returns the sessions of both readings, with counts of what happened
// between them. One that came or went has changed.
func (r Reading) Since(before Reading) []Session {
	var delta []Session
	for old, s := range r.Pairs(before) {
		if s == nil {
			s = &Session{Protocol: old.Protocol, Peer: old.Peer, State: "gone", Changes: 1}
		} else if old == nil {
			s.Changes = max(s.Changes, 1)
		}
		delta = append(delta, *s)
	}
	return delta
}

// Await returns the first reading that is settled, with this many sessions.
func Await(ctx context.Context, run Router, sessions int) (Reading, error) {
	var reason error
	for {
		r, err := Read(ctx, run)
		if err == nil {
			err = r.settled(sessions)
		}
		if err == nil {
			return r, nil
		}
		if reason == nil || ctx.Err() == nil {
			reason = err
		}
		select {
		case <-ctx.Done():
			return r, fmt.Errorf("%w: %w", reason, ctx.Err())
		case <-time.After(250 * time.Millisecond):
		}
	}
}
