package watch

import (
	"fmt"
	"strings"

	"github.com/vroom-net/vroom/watch/internal/engine"
)

var (
	categories = [...]Category{
		engine.Distant: Distant, engine.Transient: Transient, engine.Internal: Internal,
		engine.SingleExternal: SingleExternal, engine.MultipleExternal: MultipleExternal,
		engine.Gain: ReachabilityGain, engine.Loss: ReachabilityLoss, engine.Flapping: Flapping,
	}
	causes = [...]Cause{
		engine.SessionReset: SessionReset, engine.SessionDown: SessionDown, engine.SessionUp: SessionUp,
		engine.LinkDown: LinkDown, engine.LinkUp: LinkUp,
		engine.PersistentFlapping: PersistentFlapping, engine.FrequentFlapping: FrequentFlapping,
	}
	directions = [...]string{engine.Equal: "equal", engine.Better: "better", engine.Worse: "worse", engine.Mixed: "mixed"}
)

func newReport(c engine.Cluster, byTraffic bool) Report {
	r := Report{
		Start: c.Start, End: c.End, Category: categories[c.Category], Cause: causes[c.Cause], Direction: directions[c.Direction],
		Routers: c.Routers, Prefixes: c.Prefixes, Sample: []string{}, Unreachable: c.Unreachable, Changes: c.Changes,
		Share: c.Share, ShareOf: "prefixes", Pending: c.Pending, Gap: c.Gap,
	}
	if byTraffic {
		r.ShareOf = "traffic"
	}
	for _, key := range c.Sample {
		r.Sample = append(r.Sample, key.String())
	}
	for _, s := range c.Sessions {
		r.Sessions = append(r.Sessions, Session(s))
	}
	for _, s := range c.Shifts {
		r.Shifts = append(r.Shifts, Shift(s))
	}
	r.Summary = r.summary()
	return r
}

var (
	categoryWords = map[Category]string{
		Transient:        "changed and came back",
		Distant:          "changed beyond the next hop",
		Internal:         "took another way within the network",
		SingleExternal:   "changed exit",
		MultipleExternal: "changed exits",
		ReachabilityLoss: "became unreachable",
		ReachabilityGain: "became reachable",
		Flapping:         "kept changing",
	}
	sessionWords = map[Cause]string{SessionReset: "was reset", SessionDown: "went down", SessionUp: "came up"}
	linkWords    = map[Cause]string{LinkDown: "a link went down: ", LinkUp: "a link came up: "}
)

func (r Report) summary() string {
	what := fmt.Sprintf("%d prefixes", r.Prefixes)
	if r.Prefixes == 1 {
		what = r.Sample[0]
	}
	s := fmt.Sprintf("%s (%s of all %s) %s at %s", what, percent(r.Share), r.ShareOf, categoryWords[r.Category], some(r.Routers))
	if r.Prefixes == 0 {
		s = "no best route changed"
	}
	if len(r.Sessions) > 0 {
		first := r.Sessions[0]
		more := ""
		for _, other := range r.Sessions[1:] {
			if other != (Session{first.Neighbour, first.Router}) {
				more = ", with others"
			}
		}
		s = fmt.Sprintf("the session of %s with %s %s%s: %s", first.Router, first.Neighbour, sessionWords[r.Cause], more, s)
	}
	s = linkWords[r.Cause] + s
	for _, shift := range r.Shifts {
		if shift.From != "" && shift.To != "" {
			s += fmt.Sprintf("; %s moved %d from %s to %s", shift.Router, shift.Prefixes, shift.From, shift.To)
			break
		}
	}
	if r.Gap {
		s += "; found after a gap"
	}
	if r.Pending {
		s += "; not yet settled"
	}
	return s
}

func percent(share float64) string {
	switch {
	case share >= 0.1:
		return fmt.Sprintf("%.0f%%", 100*share)
	case share < 0.001:
		return "under 0.1%"
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

func some(names []string) string {
	const most = 4
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most-1], ", "), len(names)-most+1)
	}
	return strings.Join(names, ", ")
}
