package agent

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// How many migrations that have ended are kept, and how many dry runs besides.
const history, dryRunHistory = 1000, 100

// migrations are those from this host.
type migrations struct {
	agent   *agent
	ctx     context.Context // the agent's life
	running sync.WaitGroup

	mu   sync.Mutex
	open map[string]outgoing
}

type outgoing struct {
	*migrate.Migration
	source *router.Departure
}

func newMigrations(ctx context.Context, a *agent) *migrations {
	return &migrations{agent: a, ctx: ctx, open: map[string]outgoing{}}
}

func (ms *migrations) journal() store.Table[store.Entry] { return ms.agent.host.Store.Journal }

// Write implements migrate.Host.
func (a *agent) Write(entry migrate.Entry) error {
	return a.host.Store.Journal.Put(entry.Record.GetId(), store.EntryOf(entry))
}

// Hosts implements migrate.Host.
func (a *agent) Hosts() []string {
	return slices.Compact(slices.Sorted(slices.Values(append([]string{a.config.Name}, a.host.Peers()...))))
}

// KeepBaseline implements migrate.Host.
func (a *agent) KeepBaseline(b *pb.Baseline) error {
	return a.host.Store.Baselines().Put(b.GetMigration(), store.Wrap(b))
}

// Baseline implements migrate.Host.
func (a *agent) Baseline(migration string) (*pb.Baseline, error) {
	b, _, err := a.host.Store.Baselines().Get(migration)
	return b.Value, err
}

// recover takes up the routers, then undoes or finishes their migrations.
func (ms *migrations) recover() error {
	stored, err := ms.journal().All()
	if err != nil {
		return err
	}
	var open []migrate.Entry
	for _, e := range stored {
		if !e.Closed {
			open = append(open, e.Load())
		}
	}
	if err := ms.agent.host.Recover(ms.ctx, open); err != nil {
		return err
	}
	for _, entry := range open {
		ms.run(entry, ms.agent.host.Departure(entry), false)
	}
	return nil
}

func (ms *migrations) run(entry migrate.Entry, source *router.Departure, fresh bool) *migrate.Migration {
	id, m := entry.Record.GetId(), migrate.New(ms.agent, source, entry)
	ms.mu.Lock()
	defer ms.mu.Unlock()
	ms.open[id] = outgoing{m, source}
	ms.running.Go(func() {
		if fresh {
			m.Run(ms.ctx, source.End)
		} else {
			m.Recover(ms.ctx, source.End)
		}
		ms.mu.Lock()
		delete(ms.open, id)
		ms.mu.Unlock()
		ms.prune()
	})
	return m
}

func (ms *migrations) wait() { ms.running.Wait() }

// prune drops the oldest records, and the baselines of those that are closed.
func (ms *migrations) prune() {
	table := ms.agent.host.Store.Baselines()
	baselines, err := table.All()
	for _, b := range baselines {
		if e, found, errGet := ms.journal().Get(b.Value.GetMigration()); errGet == nil && (e.Closed || !found) {
			err = errors.Join(err, table.Delete(b.Value.GetMigration()))
		}
	}
	if err := errors.Join(err, ms.agent.host.Store.TrimJournal(history, dryRunHistory)); err != nil {
		ms.agent.log.Warn("cannot drop old migrations", "error", err)
	}
}

func (ms *migrations) find(id string) (outgoing, bool) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	o, found := ms.open[id]
	return o, found
}

// ended returns the entry of a migration that is not running.
func (ms *migrations) ended(id string) (migrate.Entry, error) {
	e, found, err := ms.journal().Get(id)
	if !found {
		err = cmp.Or(err, status.Errorf(codes.NotFound, "there is no migration %s from %s", id, ms.agent.config.Name))
	}
	return e.Load(), err
}

// entry returns that of any migration from this host, as it is now.
func (ms *migrations) entry(id string) (migrate.Entry, error) {
	if o, found := ms.find(id); found {
		return o.Entry(), nil
	}
	return ms.ended(id)
}

// checkRevoked refuses a target from which the router is still being taken back:
// the neighbours are told to stop sending there until all have answered.
func (ms *migrations) checkRevoked(next *pb.Migration) error {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	for id, o := range ms.open {
		if e := o.Entry(); e.Revoked && e.Record.GetRouter() == next.GetRouter() && e.Record.GetTo() == next.GetTo() {
			return status.Errorf(codes.FailedPrecondition, "%s was declared lost in migration %s, which is not undone everywhere yet", next.GetTo(), id)
		}
	}
	return nil
}

// control finds a migration that can still be resumed or aborted.
func (ms *migrations) control(id string, act func(*migrate.Migration) error) error {
	o, found := ms.find(id)
	if !found {
		_, err := ms.ended(id)
		return cmp.Or(err, status.Errorf(codes.FailedPrecondition, "migration %s has ended", id))
	}
	if err := act(o.Migration); err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	return nil
}

func (ms *migrations) list() ([]*pb.Migration, error) {
	stored, err := ms.journal().All()
	records := make([]*pb.Migration, len(stored))
	for i, e := range stored {
		records[i] = e.Record.Value
		if o, found := ms.find(records[i].GetId()); found {
			records[i], _ = o.Watch()
		} else if !e.Closed { // it has ended since the journal was read
			entry, _ := ms.ended(records[i].GetId())
			records[i] = cmp.Or(entry.Record, records[i])
		}
	}
	slices.SortStableFunc(records, func(a, b *pb.Migration) int { return a.GetStarted().AsTime().Compare(b.GetStarted().AsTime()) })
	return records, err
}
