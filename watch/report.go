package watch

import "time"

// A Report tells of prefixes whose routes changed together and alike.
type Report struct {
	// The first and the last change, by the clock of the feed.
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`

	Category Category `json:"category"`
	// Cause is empty unless one is known or was inferred.
	Cause Cause `json:"cause,omitempty"`
	// Direction says how the new routes compare with the old: "better", "worse",
	// "equal" or "mixed".
	Direction string `json:"direction"`
	// Summary says it all in one line.
	Summary string `json:"summary"`

	// Routers are those whose routes changed, by name.
	Routers []string `json:"routers"`
	// Prefixes counts them, and Sample names up to five, the heaviest first.
	Prefixes int      `json:"prefixes"`
	Sample   []string `json:"sample"`
	// Unreachable counts those for which a router had no route, if only for a moment.
	Unreachable int `json:"unreachable"`
	// Changes counts the changes of a route that went into the report.
	Changes int `json:"changes"`
	// Share is the prefixes' part of the whole, from 0 to 1. ShareOf says of
	// what: "traffic" if that was given, and otherwise "prefixes".
	Share   float64 `json:"share"`
	ShareOf string  `json:"share_of"`

	// Sessions are those that Cause is about.
	Sessions []Session `json:"sessions,omitempty"`
	// Shifts are the five largest.
	Shifts []Shift `json:"shifts,omitempty"`

	// Pending says that the watch ended before the routes had settled.
	Pending bool `json:"pending,omitempty"`
	// Gap says that some changes were found only after a gap in a feed, and so
	// are older than Start.
	Gap bool `json:"gap,omitempty"`
}

// A Session is a router's session or adjacency with a neighbour.
type Session struct {
	Router string `json:"router"`
	// The name of a watched router, or else an address or an AS.
	Neighbour string `json:"neighbour"`
}

// A Shift is a number of prefixes that a router sends another way than before.
type Shift struct {
	Router string `json:"router"`
	// Next hops; empty for no route.
	From     string `json:"from"`
	To       string `json:"to"`
	Prefixes int    `json:"prefixes"`
}

// A Category says what a change did to the way of the traffic.
type Category string

// The five categories, of which the first and the last have two halves, and
// flapping, which has no outcome to classify.
const (
	// Transient routes changed, and came back to the same next hops.
	Transient Category = "transient"
	// Distant routes kept their next hops throughout, and changed further on.
	Distant Category = "distant"
	// Internal routes take another way within the network, whose exits are as before.
	Internal Category = "internal"
	// SingleExternal means that one router lost, gained or changed its exit.
	SingleExternal Category = "single_external"
	// MultipleExternal means that several did.
	MultipleExternal Category = "multiple_external"
	// ReachabilityLoss leaves routers without a route.
	ReachabilityLoss Category = "reachability_loss"
	// ReachabilityGain gives a route to routers that had none.
	ReachabilityGain Category = "reachability_gain"
	// Flapping routes do not settle.
	Flapping Category = "flapping"
)

// A Cause is what lies behind a report.
type Cause string

// The causes.
const (
	// SessionReset is a session that went down and came back.
	SessionReset Cause = "session_reset"
	// SessionDown is one that stayed down for the quiet period.
	SessionDown Cause = "session_down"
	// SessionUp is one that is new, or back after that.
	SessionUp Cause = "session_up"
	// LinkDown means that prefixes left a link whose own subnet went away.
	LinkDown Cause = "link_down"
	// LinkUp is the reverse.
	LinkUp Cause = "link_up"
	// PersistentFlapping never pauses for the quiet period.
	PersistentFlapping Cause = "persistent_flapping"
	// FrequentFlapping settles each time, but not for long.
	FrequentFlapping Cause = "frequent_flapping"
)
