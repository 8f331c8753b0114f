// Package live joins planning to running hosts. It takes a snapshot of them,
// has their agents try a plan, and carries it out.
//
// It stores nothing. The agents hold the cordons and the homes, and drive the
// migrations, so whatever is interrupted here can be asked for again anywhere.
package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/inventory"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
)

// DefaultParallel is the default of Settings.Parallel.
const DefaultParallel = 4

// Settings say how a fleet is measured and moved. The functions may be nil, and
// are called one at a time.
type Settings struct {
	// Window is the shortest time over which traffic is measured; 1 s if zero.
	Window time.Duration
	// Parallel is the most migrations at once; 4 if zero.
	Parallel int
	// MaxFreeze is that of each migration; zero leaves it to the protocol timers.
	MaxFreeze time.Duration
	// Bandwidth caps each migration, in bits a second. If it is zero and the
	// inventory gives the underlay's capacity, the cap is the rate that the plan
	// has counted on.
	Bandwidth uint64
	// DryRun ends Apply, Drain and Restore before they change anything.
	DryRun bool

	// Notice gets sentences for the operator: what is awaited, and what is unknown.
	Notice func(string)
	// Planned gets the plan, before its first move.
	Planned func(*model.Plan)
	Started func(model.Move)
	// Ended gets each move that has ended. After an error, no more are started.
	Ended func(Outcome) error
}

// Fleet is the hosts of a client. It is for one goroutine at a time.
type Fleet struct {
	client    *client.Client
	inventory *inventory.Inventory
	settings  Settings
	etcd      *etcd.Conn // nil without one
	lock      *etcd.Lock
	// previous is what the next snapshot measures traffic from.
	previous *sample
}

// Open contacts nobody. The inventory may be nil, and the caller keeps the client.
func Open(c *client.Client, inv *inventory.Inventory, settings Settings) (*Fleet, error) {
	if settings.Window < 0 || settings.Parallel < 0 || settings.MaxFreeze < 0 {
		return nil, errors.New("the window, the number of migrations at once and the longest freeze cannot be negative")
	}
	settings.Window, settings.Parallel = cmp.Or(settings.Window, time.Second), cmp.Or(settings.Parallel, DefaultParallel)
	f := &Fleet{client: c, inventory: inv, settings: settings}
	var err error
	if e := c.Config().Etcd; len(e.Endpoints) > 0 {
		f.etcd, err = etcd.Dial(etcd.Config{Endpoints: e.Endpoints, Prefix: e.Prefix, TLS: pki.Files(e.TLS)})
	}
	return f, err
}

// Close drops the connection to etcd.
func (f *Fleet) Close() {
	if f.etcd != nil {
		_ = f.etcd.Close() // it reports its own cancellation
	}
}

// Etcd is nil if the fleet has none.
func (f *Fleet) Etcd() *etcd.Conn { return f.etcd }

func (f *Fleet) notice(format string, args ...any) {
	if f.settings.Notice != nil {
		f.settings.Notice(fmt.Sprintf(format, args...))
	}
}

// Lock waits until no other plan is being carried out. Without etcd there is no
// lock, and two plans only stop each other once they see the other's moves.
func (f *Fleet) Lock(ctx context.Context, purpose string) (unlock func(), err error) {
	if f.etcd == nil {
		return func() {}, nil
	}
	lock, err := f.etcd.Lock(ctx, purpose, func(h etcd.Holder) { f.notice("waiting for the fleet's lock, which is held for %s", h) })
	if err != nil {
		return nil, fmt.Errorf("cannot %s: %w", purpose, err)
	}
	f.lock = lock
	return func() {
		f.lock = nil
		lock.Unlock()
	}, nil
}

// CheckLock fails unless the lock is still held, or there is no etcd.
func (f *Fleet) CheckLock(ctx context.Context) error {
	switch {
	case f.etcd == nil:
		return nil
	case f.lock == nil:
		return errors.New("the fleet's lock has not been taken")
	}
	return f.lock.Check(ctx)
}

// Planner makes a plan from a state.
type Planner func(*model.State, model.Options) (*model.Plan, error)

// Apply locks the fleet, plans from a new snapshot, and carries the plan out.
// The report is nil if there is no plan. purpose is as in "consolidate".
func (f *Fleet) Apply(ctx context.Context, purpose string, o model.Options, planner Planner) (*Report, error) {
	s, unlock, err := f.begin(ctx, purpose)
	if err != nil {
		return nil, err
	}
	defer unlock()
	plan, err := f.Prepare(ctx, s, o, planner)
	if err != nil {
		return nil, err
	}
	return f.Execute(ctx, s, plan, o)
}

// begin returns a snapshot that no other plan is changing.
func (f *Fleet) begin(ctx context.Context, purpose string) (s *Snapshot, unlock func(), err error) {
	if unlock, err = f.Lock(ctx, purpose); err != nil {
		return nil, nil, err
	}
	s, err = f.Snapshot(ctx)
	if err == nil && s.migrating() {
		if err = f.Settle(ctx); err == nil {
			s, err = f.Snapshot(ctx)
		}
	}
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return s, unlock, nil
}
