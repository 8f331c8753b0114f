package migrate

import (
	"context"
	"fmt"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Revoke brings the router back from a target that is lost. It is the one way
// back after the commit, and safe only if the target runs nothing any more.
func (m *Migration) Revoke() error {
	switch e := m.Entry(); {
	case e.Removing:
		return fmt.Errorf("nothing of %s is left on %s; it starts when %s does, or erase that host's state and apply it anew", e.Record.GetRouter(), e.Record.GetFrom(), e.Record.GetTo())
	case e.Committed:
		m.revoke()
	default:
		return m.Abort()
	}
	return nil
}

// revoking is false if Revoke came just too late, as the router was being removed.
func (m *Migration) revoking() bool { return m.revoked.Err() != nil && !m.entry.Removing }

// revocation turns the entry into that of a migration that failed just now.
func revocation(e *Entry) {
	e.Committed, e.Revoked = false, true
	e.Record.Result, e.Record.Error, e.Record.MovedPorts, e.Record.LinkMoves = pb.Result_RESULT_RUNNING, "", nil, nil
	e.Record.Verdict = nil
}

// reclaim undoes a revoked commit, once the phases before it have been undone.
func (m *Migration) reclaim(ctx context.Context) {
	if !m.entry.Revoked {
		return
	}
	if err := m.source.Reclaim(ctx, m.entry.Handover.GetGeneration()); err != nil {
		m.note(fmt.Sprintf("taking the router back failed: %v", err))
	}
}
