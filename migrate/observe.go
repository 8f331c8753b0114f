package migrate

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/migrate/internal/verdict"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// The router and its neighbours are read once after preflight, and once when
// the migration has ended. Nothing here runs in the freeze, and nothing here
// fails: what cannot be read is named in the verdict.

const (
	// daemonPatience is how long a daemon may take to list its sessions.
	daemonPatience = 1500 * time.Millisecond
	// readingPatience is how long its agent may take to say that it did not.
	readingPatience = daemonPatience + 500*time.Millisecond
)

func (m *Migration) read(ctx context.Context, host, router string) verdict.Attempt {
	ctx, cancel := context.WithTimeout(ctx, readingPatience)
	defer cancel()
	response, err := m.peer(host).ReadRouter(ctx, &pb.ReadRouterRequest{Migration: m.id(), Router: router, Patience: durationpb.New(daemonPatience)})
	return verdict.Attempt{Reading: response.GetReading(), Err: err}
}

// readAll reads the router on the given host, and its neighbours, all at once.
func (m *Migration) readAll(ctx context.Context, host string, neighbours []neighbour) (own verdict.Attempt, others []verdict.Attempt) {
	others = make([]verdict.Attempt, len(neighbours))
	var wg sync.WaitGroup
	for i, n := range neighbours {
		wg.Go(func() { others[i] = m.read(ctx, n.host, n.router) })
	}
	own = m.read(ctx, host, m.entry.Record.GetRouter())
	wg.Wait()
	return own, others
}

// observed makes a preflight that passes end with the first reading.
func observed(preflight func(*Migration, context.Context) error) func(*Migration, context.Context) error {
	return func(m *Migration, ctx context.Context) error {
		if m.entry.Request.GetDryRun() {
			return preflight(m, ctx)
		}
		search := m.searchSegments(ctx)
		defer search.stop()
		err := preflight(m, ctx)
		if err == nil {
			m.takeBaseline(ctx, search)
		}
		return err
	}
}

func (m *Migration) takeBaseline(ctx context.Context, search *search) {
	neighbours, unobserved := search.neighbours(m.source.Handover().GetSpec())
	b := &pb.Baseline{Migration: m.id(), Start: m.offset(time.Now()), Unobserved: unobserved}
	own, others := m.readAll(ctx, m.entry.Record.GetFrom(), neighbours)
	if b.Router = own.Reading; own.Err != nil {
		b.Unobserved = append(b.Unobserved, fmt.Sprintf("%s could not be read beforehand: %v", m.entry.Record.GetRouter(), own.Err))
	}
	for i, n := range neighbours {
		if err := others[i].Err; err != nil {
			b.Unobserved = append(b.Unobserved, fmt.Sprintf("the neighbour %s could not be read beforehand: %v", n.router, err))
			continue
		}
		b.Neighbours = append(b.Neighbours, &pb.NeighbourReading{Reading: others[i].Reading, Ports: n.ports})
	}
	m.baseline = b
	if err := m.host.KeepBaseline(b); err != nil {
		m.log.Warn("the verdict will not survive a restart of the agent", "error", err)
	}
}

// countRoutesLeft notes how often the routes had changed here when the daemons
// left. The target counts on from zero.
func (m *Migration) countRoutesLeft(ctx context.Context) {
	if m.routesLeft == nil {
		ctx, cancel := context.WithTimeout(ctx, daemonPatience)
		defer cancel()
		m.routesLeft = m.source.RouteCount(ctx)
	}
}

// judge takes the second reading, and compares the two.
func (m *Migration) judge(ctx context.Context) *pb.Verdict {
	if m.entry.Request.GetDryRun() {
		return nil
	}
	r := m.entry.Record
	if m.baseline == nil && m.recovered {
		var err error
		if m.baseline, err = m.host.Baseline(m.id()); err != nil {
			m.log.Warn("the first reading of the verdict is lost", "error", err)
		}
	}
	if m.baseline == nil {
		return verdict.Unobserved(r.GetRouter(), m.entry.Committed || m.entry.Offered)
	}
	var neighbours []neighbour
	for _, n := range m.baseline.GetNeighbours() {
		neighbours = append(neighbours, neighbour{host: n.GetReading().GetHost(), router: n.GetReading().GetRouter()})
	}
	e := verdict.Evidence{Router: r.GetRouter(), Before: m.baseline, Overflowed: m.source.Overflowed(), End: m.offset(time.Now()).AsDuration()}
	e.OverflowedLost = m.recovered && !m.entry.InPlace()
	host := r.GetFrom()
	if m.entry.Committed && !m.entry.InPlace() {
		host, e.Moved, e.RoutesLeft = r.GetTo(), true, m.routesLeft
	}
	e.After, e.Neighbours = m.readAll(ctx, host, neighbours)
	return verdict.Judge(e)
}

func (m *Migration) logVerdict(v *pb.Verdict) {
	if v == nil {
		return
	}
	log := m.log.Info
	if v.GetGrade() == pb.Grade_GRADE_BAD {
		log = m.log.Warn
	}
	log("verdict", "grade", v.GetGrade().String(), "summary", v.GetSummary(), "findings", v.GetFindings(), "unobserved", v.GetUnobserved())
}
