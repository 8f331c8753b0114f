package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

var aroundMover = witness.Plan{Neighbours: map[string]int{"near": 3, "mover": 4}}

func verdictLab(t *testing.T) *bed.Bed {
	return bed.Up(t, "testdata/verdict/verdict.clab.yml", lab.Options{Hosts: 4})
}

func TestVerdicts(t *testing.T) {
	b := verdictLab(t)
	witness.Converge(b, aroundMover)
	b.Run("others' changes", othersChanges)
	b.Run("sabotage", sabotage)
}

// graded fails the test unless a verdict has this grade, and says these things.
func graded(b *bed.Bed, m *vroomv1.Migration, grade vroomv1.Grade, sentences ...string) *vroomv1.Verdict {
	b.T.Helper()
	v := m.GetVerdict()
	if v.GetGrade() != grade {
		b.T.Fatalf("the verdict is not %s: %v", grade, v)
	}
	for _, want := range sentences {
		if !slices.Contains(slices.Concat(v.GetFindings(), v.GetUnobserved()), want) {
			b.T.Errorf("the verdict does not say %q: %v", want, v)
		}
	}
	return v
}

// awaitReturn waits until a session has gone down and is up again.
func awaitReturn(b *bed.Bed, node, session string, before adjacency.Reading) {
	b.T.Helper()
	b.Await(func() error {
		now := b.Sessions(node).Since(before)
		if !slices.ContainsFunc(now, func(s adjacency.Session) bool { return s.String() == session && s.Up && s.Changes > 0 }) {
			return fmt.Errorf("at %s, %s has not come back: %+v", node, session, now)
		}
		return nil
	})
}

func awaitRoute(b *bed.Bed, router, prefix string, want bool) {
	b.T.Helper()
	b.Await(func() error {
		if route := b.Sh(router, "ip route show "+prefix); (route != "") != want {
			return fmt.Errorf("the route of %s to %s is %q", router, prefix, route)
		}
		return nil
	})
}

// Routes come and go on both hosts, and two neighbours lose their own session.
func othersChanges(b *bed.Bed) {
	route := func(verb string, want bool) {
		b.Sh("mover", "ip route "+verb+" blackhole 198.51.100.0/24")
		for _, neighbour := range []string{"near", "bird"} {
			awaitRoute(b, neighbour, "198.51.100.0/24", want)
		}
	}
	m := b.Begin(away(b, "mover", "h2", "tunnel", "cutover"))
	m.Pause()
	route("add", true)
	m.Resume().Pause()
	route("del", false)
	b.Tell("near", "clear bgp 10.0.13.3")
	record := m.Resume().End(done)
	v := graded(b, record, vroomv1.Grade_GRADE_GOOD,
		"devices on eth2 that are not vroom routers were not asked", "at bird, BIRD does not tell whether an OSPF adjacency went down and came back")

	var got []string
	for _, o := range v.GetRouters() {
		s, c := o.GetSessions(), o.GetRouteChanges()
		got = append(got, fmt.Sprintf("%s on %s: %d, %d", o.GetRouter(), o.GetHost(), s.GetUpBefore(), s.GetUpAfter()))
		if c.GetCount() < 2 || !slices.Contains(c.GetPrefixes(), "198.51.100.0/24") {
			b.T.Errorf("the route's two changes at %s are counted as %v", o.GetRouter(), c)
		}
	}
	if want := []string{"mover on h4: 4, 4", "near on h1: 2, 2", "bird on h3: 2, 2"}; !slices.Equal(got, want) {
		b.T.Errorf("the sessions before and after are %q, not %q", got, want)
	}
	checkTimeline(b, record)
	for host, line := range map[string]string{"h2": "msg=verdict", "h4": `msg="step taken"`} {
		log, err := os.ReadFile(filepath.Join(b.Lab.Dir(), "hosts", host, "agent.log"))
		if line += " migration=" + record.GetId(); !strings.Contains(string(log), line) {
			b.T.Errorf("the log of %s lacks %s: %v", host, line, err)
		}
	}
}

// checkTimeline holds the phases to their order, and their parts to them.
func checkTimeline(b *bed.Bed, m *vroomv1.Migration) {
	const slack = time.Millisecond // between the readings of two clocks
	within := func(parts []*vroomv1.Phase, want int, from, to time.Duration) {
		for _, p := range parts {
			if start := p.GetStart().AsDuration(); start <= 0 || start < from-slack {
				b.T.Errorf("%s starts at %v, before %v", p.GetName(), start, from)
			}
			from = p.GetStart().AsDuration() + p.GetDuration().AsDuration()
		}
		if len(parts) != want || from > to+slack {
			b.T.Errorf("%v are not %d, or end after %v", parts, want, to)
		}
	}
	phases := m.GetPhases()
	within(phases, 7, 0, m.GetTotal().AsDuration())
	within(m.GetFreezeSteps(), 5, phases[3].GetStart().AsDuration(), phases[4].GetStart().AsDuration())
	within(m.GetLinkMoves(), 2, phases[5].GetStart().AsDuration(), phases[6].GetStart().AsDuration())
}

// Two sessions are cleared in the window, and are back before it ends.
func sabotage(b *bed.Bed) {
	before := b.Sessions("mover")
	m := b.Begin(away(b, "mover", "h2", "cutover"))
	m.Pause()
	b.Tell("near", "clear bgp 10.0.12.2")
	b.Sh("bird", "birdc restart mover")
	awaitReturn(b, "mover", "BGP with 10.0.12.1", before)
	awaitReturn(b, "mover", "BGP with 10.0.23.3", before)
	record := m.Resume().End(done)
	v := graded(b, record, vroomv1.Grade_GRADE_BAD,
		"at mover, BGP with 10.0.12.1 went down and came back", "at near, BGP with 10.0.12.2 went down and came back",
		"at mover, BGP with 10.0.23.3 went down and came back", "at bird, BGP with mover went down and came back")
	if len(v.GetFindings()) != 4 {
		b.T.Errorf("it finds too much: %q", v.GetFindings())
	}
	if validate.Misjudged(witness.Evidence{Migrations: []*vroomv1.Migration{record}}) == nil {
		b.T.Error("the validator lets a bad verdict pass")
	}

	// The operator gets to see it, also from an agent that has restarted.
	b.Must(b.Lab.Kill(record.GetFrom()))
	b.Must(b.Lab.Start(b.Context(), record.GetFrom()))
	var listed []struct{ Verdict struct{ Grade string } }
	b.Must(json.Unmarshal([]byte(b.Vroom("get", "migrations", "-o", "json").Stdout), &listed))
	if listed[len(listed)-1].Verdict.Grade != "bad" {
		b.T.Errorf("the grades are %v", listed)
	}
	shown := b.Vroom("get", "migration", record.GetId()).Stdout
	b.T.Log("\n" + shown)
	if !strings.Contains(shown, "bad: "+v.GetSummary()) {
		b.T.Error("the verdict is not shown")
	}
}
