package fleet

import (
	"context"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/live"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type (
	// Settings say how a Live fleet is measured and moved, and who hears of it.
	Settings = live.Settings
	// Snapshot is a Live fleet at one instant.
	Snapshot = live.Snapshot
	// Report is what has become of a plan.
	Report = live.Report
	// Outcome is what has become of one move.
	Outcome = live.Outcome
	// Drained says whether a host can be switched off.
	Drained = live.Drained
	// ChangedError says that somebody else changed the fleet during a plan.
	ChangedError = live.ChangedError
)

// Live is a fleet of running hosts. It is for one goroutine at a time.
//
// The methods that move routers take the lock in etcd, if the client has one,
// and wait for migrations under way. They move nothing unless the agents' dry
// runs pass, and start no more moves once one has failed or got a bad verdict.
// When ctx ends they return at once, and the agents finish what has begun. Any
// of them can be called again. Their Report is nil if there was no plan.
type Live struct{ fleet *live.Fleet }

// Open contacts nobody. The inventory may be nil, and the caller keeps the client.
func Open(c *client.Client, inventory *Inventory, settings Settings) (*Live, error) {
	f, err := live.Open(c, inventory, settings)
	if err != nil {
		return nil, err
	}
	return &Live{f}, nil
}

// Close drops the connection to etcd.
func (l *Live) Close() { l.fleet.Close() }

// Snapshot asks the hosts. Traffic is the mean since the previous snapshot if
// that is recent, and otherwise over Settings.Window.
func (l *Live) Snapshot(ctx context.Context) (*Snapshot, error) { return l.fleet.Snapshot(ctx) }

// Apply carries out what a planner, such as Consolidate, makes of a new
// snapshot. Those who wait for the lock are told its purpose.
func (l *Live) Apply(ctx context.Context, purpose string, o Options, planner func(*State, Options) (*Plan, error)) (*Report, error) {
	return l.fleet.Apply(ctx, purpose, o, planner)
}

// Drain cordons hosts, for a reason that may be empty, and moves their routers
// away. If one cannot move, the error is a *BlockedError and nothing has changed.
func (l *Live) Drain(ctx context.Context, hosts []string, reason string, o Options) (*Report, []Drained, error) {
	return l.fleet.Drain(ctx, hosts, reason, o)
}

// Restore lifts Drain's cordon, and brings back the routers whose home the host
// is. If one cannot come, the error is a *BlockedError and nothing has changed.
func (l *Live) Restore(ctx context.Context, host string, o Options) (*Report, error) {
	return l.fleet.Restore(ctx, host, o)
}

// Choose finds the best host for a request that names none. It calls migrate
// with the ranking and the completed request, while it holds the lock.
func (l *Live) Choose(ctx context.Context, request *vroomv1.MigrateRequest, o Options, migrate func(*Ranking, *vroomv1.MigrateRequest) error) error {
	return l.fleet.Choose(ctx, request, o, migrate)
}
