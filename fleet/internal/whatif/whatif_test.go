package whatif

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/sample"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
)

// square has the routers a, b, c and d in a ring, and e behind c. Each has a
// host and a site of its own, and the links follow the wires. 600 flow from a
// by b to c.
func square(t *testing.T) *model.State {
	t.Helper()
	s := &model.State{}
	for _, name := range strings.Fields("a b c d e") {
		s.Hosts = append(s.Hosts, model.Host{Name: "h" + name, Site: strings.ToUpper(name)})
		s.Routers = append(s.Routers, model.Router{Name: name, Host: "h" + name, Cables: []model.Cable{{Port: "eth9", Host: "h" + name}}})
	}
	for i, ends := range strings.Fields("ab bc cd da ce") {
		s.Wires = append(s.Wires, model.Wire{A: ends[:1], B: ends[1:], Metric: float64(1 + i)})
		ends = strings.ToUpper(ends)
		s.Links = append(s.Links, model.Link{Name: ends, A: ends[:1], B: ends[1:], Capacity: 1000, Delay: time.Millisecond})
	}
	s.Links[0].Risks, s.Links[2].Risks = []string{"duct"}, []string{"duct"}
	s, err := traffic.Apply(s, traffic.Matrix{Demands: []traffic.Demand{{From: "a", To: "c", Rate: 600}}})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestLosses(t *testing.T) {
	for _, c := range []struct {
		loss Loss
		want string
	}{
		{Loss{Hosts: []string{"hb"}}, "[b] [] [] 0, lost 0: CD 0>600 DA 0>600 AB 600>0 BC 600>0"},
		{Loss{Links: []string{"B/A"}}, "[] [] [] 0, lost 0: CD 0>600 DA 0>600 AB 600>0"},
		{Loss{Sites: []string{"C"}}, "[c] [] [[a b d] [e]] 3, lost 600: AB 600>0 BC 600>0"},
		{Loss{RiskGroups: []string{"duct"}}, "[] [[a b] [c d]] [[b c e] [a d]] 6, lost 600: AB 600>0 BC 600>0"},
		{Loss{Hosts: []string{"hb", "hd"}}, "[b d] [] [[c e] [a]] 2, lost 600: AB 600>0 BC 600>0"},
	} {
		impact, err := Assess(square(t), c.loss)
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprint(impact.LostRouters, impact.LostLinks, impact.Pieces, impact.PartedPairs, ", lost ", impact.LostTraffic, ":")
		for _, s := range impact.Underlay {
			got += fmt.Sprintf(" %s %g>%g", s.Name, s.Before, s.After)
		}
		if got != c.want || impact.Estimated {
			t.Errorf("%v: %s\nwant %s", c.loss, got, c.want)
		}
	}
}

func TestCountersAloneGiveAnEstimate(t *testing.T) {
	s, loss := square(t), Loss{Hosts: []string{"hb"}}
	exact, _ := Assess(s, loss)
	s.Demands = nil
	estimate, _ := Assess(s, loss)
	exact.Estimated = true
	if diff := cmp.Diff(exact, estimate); diff != "" {
		t.Errorf("-matrix +counters:\n%s", diff)
	}
}

func TestSingleFailures(t *testing.T) {
	s := square(t)
	s.Links[3].Capacity = 500
	got, err := Explore(s)
	want := &Survey{
		Failures: 16,
		Cuts: []Cut{
			{"host hc", 1, []string{"e"}, "topology"}, {"site C", 1, []string{"e"}, "topology"},
			{"risk-group duct", 0, []string{"a", "d"}, "underlay"}, {"link CE", 0, []string{"e"}, "underlay"},
		},
		Overloads: []Overload{{"link AB", "DA", 1.2}, {"link BC", "DA", 1.2}},
		Notes:     []string{},
	}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%v, -want +got:\n%s", err, diff)
	}
}

// The survey searches from the damage outwards, and Assess labels the whole network.
func TestTheSurveyAgreesWithEachLoss(t *testing.T) {
	for seed := range uint64(200) {
		s := sample.Rough(seed)
		a, err := newAnalysis(s)
		if err != nil {
			t.Fatal(err)
		}
		survey, _ := Explore(s)
		for _, f := range a.Failures {
			impact := a.assess(f)
			listed := slices.ContainsFunc(survey.Cuts, func(c Cut) bool { return c.Failure == f.String() && len(c.CutOff) > 0 })
			if cut := impact.PartedPairs > 0; cut && !listed || listed && !cut && len(impact.LostPorts) == 0 {
				t.Errorf("fleet %d, %s: listed is %t, and the impact %+v", seed, f, listed, impact)
			}
		}
	}
}
