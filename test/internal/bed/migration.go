package bed

import (
	"context"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Migration is one that a test steps through, to act or break things at its
// pause points.
type Migration struct {
	b *Bed
	// Record is the latest seen.
	Record *vroomv1.Migration
	// left is the pause point from which it was last resumed.
	left string
}

// Move migrates a router, which must succeed.
func (b *Bed) Move(router, to string) *vroomv1.Migration {
	b.T.Helper()
	return b.Begin(&vroomv1.MigrateRequest{Router: router, To: to}).End(vroomv1.Result_RESULT_DONE)
}

// Begin starts a migration.
func (b *Bed) Begin(request *vroomv1.MigrateRequest) *Migration {
	b.T.Helper()
	record, err := b.Lab.Client().StartMigration(b.Context(), request)
	b.Must(err)
	return b.Follow(record)
}

// Follow takes up a migration that was started in another way.
func (b *Bed) Follow(record *vroomv1.Migration) *Migration {
	m := &Migration{b: b, Record: record}
	b.T.Cleanup(func() {
		// A test that gave up half way should not block the next one's. Whichever
		// call does not apply is refused.
		if m.Record.GetResult() == vroomv1.Result_RESULT_RUNNING && b.Lab.Client().Abort(b.Context(), record.GetId()) != nil {
			_ = b.Lab.Client().Resume(b.Context(), record.GetId())
		}
	})
	return m
}

// Pause waits for the next pause point, and names it.
func (m *Migration) Pause() string {
	m.b.T.Helper()
	ctx, found := context.WithCancel(m.b.Context())
	defer found()
	last := m.left
	_, err := m.b.Lab.Client().WatchMigration(ctx, m.Record.GetId(), func(record *vroomv1.Migration) {
		m.Record = record
		if at := record.GetPausedAt(); at != "" && at != last {
			found()
		}
	})
	if at := m.Record.GetPausedAt(); at == "" || at == last {
		m.b.T.Fatalf("migration %s did not pause, and is %s: %v", m.Record.GetId(), m.Record.GetResult(), err)
	}
	return m.Record.GetPausedAt()
}

// Resume goes on from a pause.
func (m *Migration) Resume() *Migration {
	m.b.T.Helper()
	m.left = m.Record.GetPausedAt()
	m.b.Must(m.b.Lab.Client().Resume(m.b.Context(), m.Record.GetId()))
	return m
}

// Abort asks for a rollback.
func (m *Migration) Abort() *Migration {
	m.b.T.Helper()
	m.b.Must(m.b.Lab.Client().Abort(m.b.Context(), m.Record.GetId()))
	return m
}

// Wait waits for the end, whatever it is.
func (m *Migration) Wait() *vroomv1.Migration {
	m.b.T.Helper()
	r, err := m.b.Lab.Client().WatchMigration(m.b.Context(), m.Record.GetId(), nil)
	if r == nil || r.GetResult() == vroomv1.Result_RESULT_RUNNING {
		m.b.T.Fatalf("migration %s has not ended: %v", m.Record.GetId(), err)
	}
	m.Record = r
	m.b.ended.Store(r.GetId(), r)
	m.b.T.Logf("%s %s from %s to %s: %s, %s; freeze %v, total %v %s", r.GetStarted().AsTime().Local().Format("15:04:05.000"),
		r.GetRouter(), r.GetFrom(), r.GetTo(), r.GetResult(), r.GetVerdict().GetGrade(),
		r.GetFreeze().AsDuration().Round(time.Millisecond), r.GetTotal().AsDuration().Round(time.Millisecond), r.GetError())
	return r
}

// MigrationsSince returns those that began after a time, and that Wait has seen end.
func (b *Bed) MigrationsSince(start time.Time) (records []*vroomv1.Migration) {
	for _, record := range b.ended.Range {
		if m := record.(*vroomv1.Migration); m.GetStarted().AsTime().After(start) {
			records = append(records, m)
		}
	}
	return records
}

// End waits for the end, which must be this one, and checks where the router is.
func (m *Migration) End(want vroomv1.Result) *vroomv1.Migration {
	m.b.T.Helper()
	r := m.Wait()
	if r.GetResult() != want {
		m.b.T.Fatalf("the migration is %s, not %s", r.GetResult(), want)
	}
	host := r.GetFrom()
	if want == vroomv1.Result_RESULT_DONE {
		host = r.GetTo()
	}
	if router := m.b.Router(r.GetRouter()); router.GetHost() != host || router.GetState() != "running" || router.GetProblem() != "" {
		m.b.T.Fatalf("%s is %s on %s, not running on %s: %s", r.GetRouter(), router.GetState(), router.GetHost(), host, router.GetProblem())
	}
	return r
}
