package ui

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// These bound the ended migrations on the page, and the dry runs besides.
const mostHistory, mostDryRuns = 200, 20

// record is a migration in the API's own JSON.
type record struct{ *vroomv1.Migration }

func (r record) MarshalJSON() ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(r.Migration)
}

// migrations publishes the history, and follows those under way step by step.
type migrations struct {
	client    *client.Client
	feed      *feed
	followers sync.WaitGroup

	mu sync.Mutex
	// known outlasts the silence of the host that keeps a record.
	known    map[string]*vroomv1.Migration
	followed map[string]bool
}

func newMigrations(c *client.Client, f *feed) *migrations {
	return &migrations{client: c, feed: f, known: map[string]*vroomv1.Migration{}, followed: map[string]bool{}}
}

// run lists the migrations whenever there is cause, and now and then for those
// that come and go between two looks at the routers.
func (m *migrations) run(ctx context.Context, cause <-chan struct{}, every time.Duration) {
	defer m.followers.Wait()
	for ctx.Err() == nil {
		// The page already names the hosts that do not answer.
		listed, _ := m.client.Migrations(ctx)
		m.learn(ctx, listed)
		select {
		case <-cause:
		case <-time.After(every):
		case <-ctx.Done():
		}
	}
}

func (m *migrations) learn(ctx context.Context, listed []*vroomv1.Migration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, migration := range listed {
		id := migration.GetId()
		if old, ok := m.known[id]; m.followed[id] || ok && ended(old) && !ended(migration) {
			continue // The stream is ahead of the list.
		}
		m.known[id] = migration
		if !ended(migration) {
			m.followed[id] = true
			m.followers.Go(func() { m.follow(ctx, id) })
		}
	}
	m.publish()
}

// follow leaves a broken stream to the next listing, which takes it up again.
func (m *migrations) follow(ctx context.Context, id string) {
	_, _ = m.client.WatchMigration(ctx, id, func(migration *vroomv1.Migration) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.known[id] = migration
		if ended(migration) {
			m.publish()
		} else {
			running, _ := m.sorted()
			publish(m.feed, runningTopic, running)
		}
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.followed, id)
}

func (m *migrations) publish() {
	running, history := m.sorted()
	kept, moves, dryRuns := []record{}, mostHistory, mostDryRuns
	for _, r := range history {
		room := &moves
		if wasDryRun(r.Migration) {
			room = &dryRuns
		}
		if *room--; *room >= 0 {
			kept = append(kept, r)
		} else {
			delete(m.known, r.GetId())
		}
	}
	publish(m.feed, historyTopic, kept)
	publish(m.feed, runningTopic, running)
}

// sorted puts the latest first.
func (m *migrations) sorted() (running, history []record) {
	running, history = []record{}, []record{}
	for _, migration := range slices.SortedFunc(maps.Values(m.known), func(a, b *vroomv1.Migration) int {
		return cmp.Or(b.GetStarted().AsTime().Compare(a.GetStarted().AsTime()), cmp.Compare(a.GetId(), b.GetId()))
	}) {
		if ended(migration) {
			history = append(history, record{migration})
		} else {
			running = append(running, record{migration})
		}
	}
	return running, history
}

func ended(m *vroomv1.Migration) bool { return m.GetResult() != vroomv1.Result_RESULT_RUNNING }

// wasDryRun is for one that has ended. Its record says so only by its lack of a verdict.
func wasDryRun(m *vroomv1.Migration) bool {
	return m.GetVerdict() == nil && m.GetResult() != vroomv1.Result_RESULT_DONE
}
