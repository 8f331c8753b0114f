// Package verdict compares two readings of a router and its neighbours, and
// says whether a migration between them did harm.
//
// Only what speaks against the migration makes a verdict bad: a session of the
// router that went down, frames that the freeze lost, or a router that no longer
// works. Routes change and ACLs drop at any time, so those are only counted.
package verdict

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// mostSentences bounds each list of a verdict, since a thousand are stored.
const mostSentences = 16

// Attempt is a reading, or why there is none.
type Attempt struct {
	Reading *pb.Reading
	Err     error
}

// Evidence is all that is known at the end of a migration.
type Evidence struct {
	Router string
	Before *pb.Baseline
	// After is of the router, and Neighbours are in the order of Before's.
	After      Attempt
	Neighbours []Attempt
	// End is when those were read, since the migration started.
	End time.Duration
	// Moved means that the daemons run on another host now. RoutesLeft is then
	// the source's last count, if it is known.
	Moved      bool
	RoutesLeft *pb.RouteCount
	// Overflowed counts the frames that did not fit in the freeze's queues.
	Overflowed uint64
	// OverflowedLost means that an earlier agent had that count.
	OverflowedLost bool
}

// draft is a verdict in the making.
type draft struct{ *pb.Verdict }

func (d draft) find(format string, args ...any) {
	d.Findings = append(d.Findings, fmt.Sprintf(format, args...))
}

func (d draft) miss(format string, args ...any) {
	if sentence := fmt.Sprintf(format, args...); !slices.Contains(d.Unobserved, sentence) {
		d.Unobserved = append(d.Unobserved, sentence)
	}
}

// Unobserved is the verdict without a first reading. Unless the migration got
// far enough for that to have been taken, it never touched the router.
func Unobserved(router string, taken bool) *pb.Verdict {
	why := "it ended in preflight, before " + router + " was read or touched"
	if taken {
		why = "the first reading of " + router + " was lost with its agent"
	}
	return &pb.Verdict{Grade: pb.Grade_GRADE_UNKNOWN, Summary: why, Unobserved: []string{why}}
}

// Judge weighs the evidence.
func Judge(e Evidence) *pb.Verdict {
	d := draft{&pb.Verdict{Start: e.Before.GetStart(), Duration: durationpb.New(e.End - e.Before.GetStart().AsDuration())}}
	if e.Overflowed > 0 {
		d.find("the freeze lost %s for the control plane of %s", count(e.Overflowed, "frame"), e.Router)
	}
	whole := d.judgeRouter(e)

	for i, n := range e.Before.GetNeighbours() {
		d.judgeNeighbour(n, e.Neighbours[i], e.Before.GetRouter().GetAddresses())
	}
	d.Unobserved = append(d.Unobserved, e.Before.GetUnobserved()...)
	switch more := len(d.Findings) - 1; {
	case more > 0:
		d.Grade, d.Summary = pb.Grade_GRADE_BAD, fmt.Sprintf("%s, and %s", d.Findings[0], count(more, "more finding"))
	case more == 0:
		d.Grade, d.Summary = pb.Grade_GRADE_BAD, d.Findings[0]
	case !whole:
		d.Grade, d.Summary = pb.Grade_GRADE_UNKNOWN, d.Unobserved[0]
	default:
		d.Grade, d.Summary = pb.Grade_GRADE_GOOD, d.allClear()
	}
	d.Findings, d.Unobserved = shorten(d.Findings), shorten(d.Unobserved)
	return d.Verdict
}

// judgeRouter reports whether all of the router's daemons answered both times.
// If not, the first thing that it misses is the reason.
func (d draft) judgeRouter(e Evidence) (whole bool) {
	before, after := e.Before.GetRouter(), e.After.Reading
	o := &pb.Observation{Router: e.Router, Host: after.GetHost()}
	d.Routers = append(d.Routers, o)
	if before == nil {
		d.miss("%s was not read before the migration", e.Router)
		return false
	}
	if e.After.Err != nil {
		d.miss("%s could not be read afterwards: %v", e.Router, e.After.Err)
		return false
	}
	for _, problem := range newProblems(before.GetProblem(), after.GetProblem()) {
		// Viewers read verdicts, and a log may quote a password.
		d.find("%s has a problem now: %s", e.Router, controlplane.WithoutLog(problem))
	}
	o.Sessions, whole = d.compareSessions(before, after, nil)
	if o.GetSessions().GetUpBefore() == 0 && len(before.GetSessions().GetBlindSpots()) > 0 {
		whole = false // all its sessions may be among those that cannot be read
	}
	if e.Moved {
		arrival := &pb.RouteCount{Epoch: e.Before.GetMigration()}
		o.RouteChanges = d.compareRoutes(e.Router, span{arrival, after.GetRoutes()}, span{before.GetRoutes(), e.RoutesLeft})
	} else {
		o.RouteChanges = d.compareRoutes(e.Router, span{before.GetRoutes(), after.GetRoutes()})
	}
	if after.GetDropped() < before.GetDropped() || after.GetDenied() < before.GetDenied() {
		d.miss("the drops of %s are not known: its counters have started again", e.Router)
		return whole
	}
	if e.OverflowedLost {
		d.miss("the drops of %s are not known: the freeze's count was lost with its agent", e.Router)
		return whole
	}
	// The two counters are not read in the same instant.
	dropped, denied := after.GetDropped()-before.GetDropped(), after.GetDenied()-before.GetDenied()
	d.Drops = &pb.Drops{Freeze: e.Overflowed, Acl: denied, Other: dropped - min(dropped, denied)}
	return whole
}

// newProblems is given one problem on each line. What follows a colon is detail,
// which may change while the problem lasts: the route that a full data plane refused last.
func newProblems(before, after string) (problems []string) {
	subject := func(line string) string {
		line, _, _ = strings.Cut(line, ": ")
		return line
	}
	known := map[string]bool{"": true}
	for line := range strings.SplitSeq(before, "\n") {
		known[subject(line)] = true
	}
	for line := range strings.SplitSeq(after, "\n") {
		if !known[subject(line)] {
			problems = append(problems, line)
		}
	}
	return problems
}

// judgeNeighbour is given the addresses of the router that moved.
func (d draft) judgeNeighbour(before *pb.NeighbourReading, after Attempt, addresses []string) {
	first := before.GetReading()
	o := &pb.Observation{Router: first.GetRouter(), Host: first.GetHost()}
	d.Routers = append(d.Routers, o)
	if after.Err != nil {
		d.miss("the neighbour %s could not be read afterwards: %v", first.GetRouter(), after.Err)
		return
	}
	o.Sessions, _ = d.compareSessions(first, after.Reading, facing(before.GetPorts(), addresses))
	o.RouteChanges = d.compareRoutes(first.GetRouter(), span{first.GetRoutes(), after.Reading.GetRoutes()})
}

// span is two counts of the same routes.
type span struct{ from, to *pb.RouteCount }

// compareRoutes adds up spans, of which the latest comes first.
func (d draft) compareRoutes(router string, spans ...span) *pb.RouteChanges {
	changes := &pb.RouteChanges{}
	for _, s := range spans {
		if s.from == nil || s.to == nil || s.from.GetEpoch() != s.to.GetEpoch() {
			d.miss("the route changes of %s are not known: its hypervisor was busy, or was started again", router)
			return nil
		}
		n := s.to.GetChanges() - s.from.GetChanges()
		changes.Count += n
		for i, prefix := range s.to.GetRecent() {
			if uint64(i) < n && !slices.Contains(changes.GetPrefixes(), prefix) {
				changes.Prefixes = append(changes.Prefixes, prefix)
			}
		}
	}
	return changes
}

// allClear sums up a verdict without findings.
func (d draft) allClear() string {
	own := d.Routers[0]
	clauses := []string{fmt.Sprintf("%s kept %s", own.GetRouter(), count(own.GetSessions().GetUpBefore(), "session"))}
	if own.GetSessions().GetUpBefore() == 0 {
		clauses[0] = own.GetRouter() + " had no sessions to lose"
	}
	var changes uint64
	var changed, steady []string
	for _, o := range d.Routers {
		if n := o.GetRouteChanges().GetCount(); n > 0 {
			changes, changed = changes+n, append(changed, o.GetRouter())
		} else if o.GetRouteChanges() != nil {
			steady = append(steady, o.GetRouter())
		}
	}
	if changes > 0 {
		clauses = append(clauses, fmt.Sprintf("%s at %s", count(changes, "route change"), names(changed)))
	} else if len(steady) > 0 {
		clauses = append(clauses, "no route changed at "+names(steady))
	}
	return strings.Join(clauses, "; ")
}

func names(routers []string) string {
	if len(routers) > 4 {
		return count(len(routers), "router")
	}
	return strings.Join(routers, ", ")
}

func count[N int | uint32 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func shorten(sentences []string) []string {
	if len(sentences) <= mostSentences {
		return sentences
	}
	const kept = mostSentences - 1
	return append(sentences[:kept], fmt.Sprintf("and %d more", len(sentences)-kept))
}
