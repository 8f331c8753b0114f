package migrate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/hypervisor"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Migration is one move of one router.
type Migration struct {
	host   Host
	source Source
	log    *slog.Logger
	peers  peers

	// These belong to the goroutine in Run.
	survey     Survey
	forecast   forecast
	hasImage   bool
	deadEnds   []string // guarded by mu
	channel    *channel
	replica    *hypervisor.Feed
	checkpoint *controlplane.Checkpoint
	lastRound  time.Time
	stoppedAt  time.Time
	targetDone bool
	recovered  bool
	baseline   *pb.Baseline
	routesLeft *pb.RouteCount

	mu    sync.Mutex
	entry Entry // written by Run alone, which reads it without the lock
	// changed is closed, and replaced, when the record changes.
	changed chan struct{}
	// abort is nil once it is too late.
	abort   context.CancelCauseFunc
	aborted context.Context
	resume  chan struct{}
	// revoke ends revoked, and with it all attempts to finish.
	revoke  context.CancelFunc
	revoked context.Context
}

var errAborted = errors.New("aborted by the operator")

// New returns the migration that entry describes.
func New(host Host, source Source, entry Entry) *Migration {
	m := &Migration{
		host: host, source: source, entry: entry, peers: peers{host: host},
		log:     host.Log().With("migration", entry.Record.GetId(), "router", entry.Record.GetRouter()),
		changed: make(chan struct{}), resume: make(chan struct{}, 1),
	}
	m.revoked, m.revoke = context.WithCancel(context.Background())
	if m.aborted, m.abort = context.WithCancelCause(context.Background()); entry.Committed {
		m.abort = nil
	}
	return m
}

// CheckPauses refuses a pause point that a router's migration would never reach.
func (e Entry) CheckPauses(spec *pb.RouterSpec) error {
	var known []string
	before, after := e.phases()
	for _, p := range slices.Concat(before, after) {
		if known = append(known, p.name); p.name == "freeze" {
			known = append(known, pauseFrozen, pauseRestored, pauseCommitted)
		}
	}
	for _, port := range spec.GetPorts() {
		known = append(known, port.GetName())
	}
	for _, point := range e.Request.GetPauseAt() {
		if !slices.Contains(known, point) {
			return fmt.Errorf("there is no pause point %q; the points are %v", point, known)
		}
	}
	return nil
}

// Watch returns the record, and a channel that is closed when that changes.
func (m *Migration) Watch() (*pb.Migration, <-chan struct{}) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return proto.CloneOf(m.entry.Record), m.changed
}

// Entry returns the entry as it is now.
func (m *Migration) Entry() Entry {
	m.mu.Lock()
	defer m.mu.Unlock()
	entry := m.entry
	entry.Record = proto.CloneOf(entry.Record)
	return entry
}

// Outcome says whether the migration has committed, or never will.
func (e Entry) Outcome() pb.Outcome {
	switch {
	case e.Committed:
		return pb.Outcome_OUTCOME_COMMITTED
	case e.Record.GetResult() == pb.Result_RESULT_RUNNING && !e.Revoked:
		return pb.Outcome_OUTCOME_UNDECIDED
	}
	return pb.Outcome_OUTCOME_ROLLED_BACK
}

// Abort rolls the migration back, unless it has committed.
func (m *Migration) Abort() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.entry.Revoked {
		return nil
	}
	if r := m.entry.Record; m.abort == nil {
		return fmt.Errorf("migration %s has committed, so %s runs on %s; migrate it back instead", r.GetId(), r.GetRouter(), r.GetTo())
	}
	m.abort(errAborted)
	return nil
}

// Resume goes on from a pause, or tries again at once to finish.
func (m *Migration) Resume() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.entry.Record
	if r.GetPausedAt() == "" && r.GetResult() != pb.Result_RESULT_UNFINISHED {
		return fmt.Errorf("migration %s is not paused", r.GetId())
	}
	// Here, so that nobody who watches from now on sees the old state.
	r.PausedAt, r.Result, r.Error, r.Verdict = "", pb.Result_RESULT_RUNNING, "", nil
	select {
	case m.resume <- struct{}{}:
	default:
	}
	return nil
}

// update changes the entry, in memory.
func (m *Migration) update(change func(*Entry)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.entry)
	close(m.changed)
	m.changed = make(chan struct{})
}

// journal changes the entry on disk, and only then in memory.
func (m *Migration) journal(change func(*Entry)) error {
	next := m.Entry()
	change(&next)
	if err := m.host.Write(next); err != nil {
		return fmt.Errorf("write the journal: %w", err)
	}
	m.update(change)
	return nil
}

// note tells the operator something, once.
func (m *Migration) note(notes ...string) {
	for _, note := range notes {
		if !slices.Contains(m.entry.Record.GetNotes(), note) {
			m.log.Info("note", "text", note)
			m.update(func(e *Entry) { e.Record.Notes = append(e.Record.Notes, note) })
		}
	}
}

// runPhase runs a phase and adds its time to the record.
func (m *Migration) runPhase(ctx context.Context, p phase) error {
	i := slices.IndexFunc(m.entry.Record.GetPhases(), func(begun *pb.Phase) bool { return begun.GetName() == p.name })
	if i < 0 {
		if err := m.pause(ctx, p.name); err != nil {
			return err
		}
		i = len(m.entry.Record.GetPhases())
		m.update(func(e *Entry) {
			e.Record.Phases = append(e.Record.Phases, &pb.Phase{Name: p.name, Start: m.offset(time.Now())})
		})
	}
	start := time.Now()
	err := p.do(m, ctx)
	if err != nil {
		m.log.Warn("phase failed", "phase", p.name, "took", time.Since(start), "error", err)
	} else {
		m.log.Info("phase ended", "phase", p.name, "took", time.Since(start))
	}
	m.update(func(e *Entry) {
		e.Record.Phases[i].Duration = durationpb.New(e.Record.GetPhases()[i].GetDuration().AsDuration() + time.Since(start))
	})
	return err
}

// pausesAt reports whether the request names a point. Whoever asked for that
// was watching an agent that is gone, if the migration has been recovered.
func (m *Migration) pausesAt(point string) bool {
	return !m.recovered && slices.Contains(m.entry.Request.GetPauseAt(), point)
}

// pause waits for Resume, if it pausesAt this point.
func (m *Migration) pause(ctx context.Context, point string) error {
	if !m.pausesAt(point) {
		return context.Cause(ctx)
	}
	m.update(func(e *Entry) { e.Record.PausedAt = point })
	defer m.update(func(e *Entry) { e.Record.PausedAt = "" })
	select {
	case <-m.resume:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// offset places a moment on the migration's timeline.
func (m *Migration) offset(t time.Time) *durationpb.Duration {
	return durationpb.New(t.Sub(m.entry.Record.GetStarted().AsTime()))
}

// since names the stretch of the timeline that ends now.
func (m *Migration) since(start time.Time, name string) *pb.Phase {
	return &pb.Phase{Name: name, Start: m.offset(start), Duration: durationpb.New(time.Since(start))}
}

func (m *Migration) id() string { return m.entry.Record.GetId() }

// sleep waits for d, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
