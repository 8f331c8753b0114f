package migrate

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// A migration to the same host changes only the kind of data plane. The control
// plane stays where it is, so there is nothing to copy and no freeze.
var (
	swapUpToCommit = []phase{
		{"preflight", observed((*Migration).swapPreflight), (*Migration).undoPreflight},
		{"clone", (*Migration).swapClone, (*Migration).undoSwapClone},
	}
	swapAfterCommit = []phase{
		{name: "cutover", do: (*Migration).swapCutover},
		{name: "cleanup", do: (*Migration).swapCleanup},
	}
)

// Swapper is the router on this host, as it gets another data plane here. Each
// method does nothing if its work is done.
type Swapper interface {
	// CheckRoom fails if that kind of data plane could not hold the router.
	CheckRoom(ctx context.Context, kind string) error
	// Clone builds it beside the one in use, fills it and verifies it.
	Clone(ctx context.Context, kind string) (notes []string, err error)
	DropClone() error
	// SwapLink moves one port to the clone. From the first call on, the clone is
	// the one that a restarted agent keeps.
	SwapLink(ctx context.Context, port string) error
	// Retire removes the old data plane, and keeps what it has counted.
	Retire(context.Context) error
}

// InPlace reports whether the router stays on its host.
func (e Entry) InPlace() bool { return e.Record.GetFrom() == e.Record.GetTo() }

// phases returns those up to the commit and those after it.
func (e Entry) phases() (before, after []phase) {
	if e.InPlace() {
		return swapUpToCommit, swapAfterCommit
	}
	return upToCommit, afterCommit
}

func (m *Migration) swapPreflight(ctx context.Context) error {
	if err := m.source.CheckRoom(ctx, m.entry.Record.GetDataplane()); err != nil {
		return refusal{err}
	}
	for !m.entry.Request.GetDryRun() && !m.source.Reserve() {
		m.note(waitedNote)
		if err := sleep(ctx, retryInterval); err != nil {
			return err
		}
	}
	return nil
}

func (m *Migration) swapClone(ctx context.Context) error {
	notes, err := m.source.Clone(ctx, m.entry.Record.GetDataplane())
	if m.note(notes...); err != nil {
		return err
	}
	return m.commit(ctx)
}

func (m *Migration) undoSwapClone() error { return m.source.DropClone() }

func (m *Migration) swapCutover(ctx context.Context) error {
	// The clone is gone if the agent was restarted just after the commit.
	if _, err := m.source.Clone(ctx, m.entry.Record.GetDataplane()); err != nil {
		return err
	}
	for _, port := range m.source.Handover().GetSpec().GetPorts() {
		name := port.GetName()
		if slices.Contains(m.entry.Record.GetMovedPorts(), name) {
			continue
		}
		start := time.Now()
		if err := m.source.SwapLink(ctx, name); err != nil {
			return fmt.Errorf("move the link of %s: %w", name, err)
		}
		m.update(linkMoved(m.since(start, name)))
		if err := m.pause(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

func (m *Migration) swapCleanup(ctx context.Context) error { return m.source.Retire(ctx) }
