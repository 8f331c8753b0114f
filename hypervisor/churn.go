package hypervisor

import (
	"context"
	"crypto/rand"
	"net/netip"
)

// Churn counts the changes to a namespace's routes.
type Churn struct {
	// Epoch names the start of the count. Each mirror begins with its own.
	Epoch   string
	Changes uint64
	// Routes counts the prefixes in all tables.
	Routes int
	// Recent holds the prefixes of the last few, latest first.
	Recent []netip.Prefix
}

// A tally costs a change two stores, so it is always kept.
type tally struct {
	epoch   string
	changes uint64
	recent  [8]routeKey
}

func (t *tally) note(k routeKey) {
	t.recent[t.changes%uint64(len(t.recent))] = k
	t.changes++
}

// Churn returns the count, with every change that was complete at the call.
func (m *Mirror) Churn(ctx context.Context) (Churn, error) {
	return ask(ctx, m, func() Churn {
		t := &m.tally
		if t.epoch == "" {
			t.epoch = rand.Text()
		}
		c, kept := Churn{Epoch: t.epoch, Changes: t.changes, Routes: m.routes.len()}, uint64(len(t.recent))
		for age := range min(t.changes, kept) {
			c.Recent = append(c.Recent, t.recent[(t.changes-1-age)%kept].prefix())
		}
		return c
	})
}

// ResetChurn counts from zero again, under the given epoch.
func (m *Mirror) ResetChurn(ctx context.Context, epoch string) error {
	_, err := ask(ctx, m, func() bool {
		m.tally = tally{epoch: epoch}
		return true
	})
	return err
}
