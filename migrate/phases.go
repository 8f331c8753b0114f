// Package migrate moves a router to another host. It runs on the source.
//
// The phases are listed here, and each has a file with its undo beside it. A
// migration has one commit point, in the freeze. Whatever fails before it is
// undone, and the router runs on here. Whatever fails after it is tried again
// until it works. Both need only the journal, so they also follow a crash.
package migrate

import "context"

type phase struct {
	name string
	do   func(*Migration, context.Context) error
	// undo puts this host back as it was. It is run whether or not the phase
	// began, and by an agent that knows only the journal.
	undo func(*Migration) error
}

// Forwarding never stops. The comments say where the control plane is, and
// which host forwards.
var (
	upToCommit = []phase{
		{"preflight", observed((*Migration).preflight), (*Migration).undoPreflight}, // source, source
		{"tunnel", (*Migration).tunnel, (*Migration).undoTunnel},                    // source, source
		{"precopy", (*Migration).precopy, (*Migration).undoPrecopy},                 // source, source
		{"freeze", (*Migration).freeze, (*Migration).undoFreeze},                    // frozen, source
	}
	afterCommit = []phase{
		{name: "clone", do: (*Migration).clone},     // target, source
		{name: "cutover", do: (*Migration).cutover}, // target, both
		{name: "cleanup", do: (*Migration).cleanup}, // target, target
	}
)

// The pause points inside the freeze.
const (
	pauseFrozen    = "frozen"
	pauseRestored  = "restored"
	pauseCommitted = "committed"
)
