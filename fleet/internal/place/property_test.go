package place

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/fleet/internal/check"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/sample"
)

var seeds = flag.Uint64("seeds", 20, "the number of random fleets for each property")

// forRoughFleets varies the options with the fleet.
func forRoughFleets(t *testing.T, property func(t *testing.T, s *model.State, o model.Options)) {
	t.Helper()
	for seed := range *seeds {
		o := model.DefaultOptions()
		o.Spare, o.Wake, o.AllowSPOF = int(seed%3)/2, seed%2 == 0, seed%5 == 0
		t.Run(fmt.Sprint(seed), func(t *testing.T) { property(t, sample.Rough(seed), o) })
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func judge(t *testing.T, s *model.State, plan *model.Plan, rules check.Rules) check.Placement {
	t.Helper()
	j := check.New(s, rules)
	end, err := j.Plan(plan)
	if err != nil {
		t.Fatalf("%s %v: %v", plan.Kind, plan.Steps, err)
	}
	if before, after := j.Score(j.Start, plan.Weights), j.Score(end, plan.Weights); math.Abs(before-plan.Before.Score)+math.Abs(after-plan.After.Score) > 1e-6 {
		t.Errorf("%s scores %g and %g, and the checker %g and %g", plan.Kind, plan.Before.Score, plan.After.Score, before, after)
	}
	return end
}

func TestPlansKeepTheRulesAndDoNotFlap(t *testing.T) {
	forRoughFleets(t, func(t *testing.T, s *model.State, o model.Options) {
		for _, planner := range []func(*model.State, model.Options) (*model.Plan, error){Consolidate, Rebalance} {
			plan := must(planner(s, o))
			safe := plan.Kind == "consolidate" && !o.AllowSPOF
			judge(t, s, plan, check.Rules{Options: o, NoNewCuts: safe, NoCrowds: safe})
			if len(plan.Steps) == 0 {
				continue
			}
			if len(plan.Before.Violations) == 0 && o.Spare == 0 && plan.After.Score > plan.Before.Score*(1-o.MinGain) {
				t.Errorf("%s moves routers to go from %g to %g", plan.Kind, plan.Before.Score, plan.After.Score)
			}
			if again := must(planner(s.After(plan), o)); len(again.Steps) > 0 {
				t.Errorf("%s goes on after %v with %v", plan.Kind, plan.Steps, again.Steps)
			}
		}
	})
}

func TestADrainEmptiesTheHostOrNamesAConstraint(t *testing.T) {
	forRoughFleets(t, func(t *testing.T, s *model.State, o model.Options) {
		host := s.Routers[0].Host
		drained := slices.Index(s.HostNames(), host)
		o.Spare = 0
		rules := check.Rules{Options: o, NoNewCuts: !o.AllowSPOF}
		plan, err := Drain(s, []string{host}, o)
		if blocked, ok := errors.AsType[*model.BlockedError](err); ok {
			if len(blocked.Routers) == 0 || len(blocked.Routers[0].Rejected) == 0 {
				t.Errorf("no reason is given: %v", err)
			}
			if steps := directDrain(check.New(s, rules), s, drained, nil); steps != nil {
				t.Errorf("%v\nbut this would do: %v", err, steps)
			}
			return
		}
		if end := judge(t, s, must(plan, err), rules); slices.Contains(end, drained) {
			t.Errorf("%v leaves a router on %s", plan.Steps, host)
		}
	})
}

// directDrain tries every way to move a host's routers off it in their order.
func directDrain(j *check.Judge, s *model.State, host int, steps [][]model.Move) [][]model.Move {
	leaving := slices.DeleteFunc(slices.Clone(s.Routers), func(r model.Router) bool { return r.Host != s.Hosts[host].Name })
	if len(steps) == len(leaving) {
		if _, err := j.Plan(&model.Plan{Steps: steps, Wake: s.HostNames()}); err != nil {
			return nil
		}
		return steps
	}
	for _, to := range s.HostNames() {
		if r := leaving[len(steps)]; to != r.Host {
			if found := directDrain(j, s, host, append(steps, []model.Move{{Router: r.Name, From: r.Host, To: to}})); found != nil {
				return found
			}
		}
	}
	return nil
}

func TestRankRejectsWhatTheCheckerDoes(t *testing.T) {
	forRoughFleets(t, func(t *testing.T, s *model.State, o model.Options) {
		o.Spare = 0
		j := check.New(s, check.Rules{Options: o})
		for _, r := range s.Routers {
			ranking := must(Rank(s, r.Name, o))
			try := func(host string) (check.Placement, error) {
				return j.Plan(&model.Plan{Wake: []string{host}, Steps: [][]model.Move{{{Router: r.Name, From: r.Host, To: host}}}})
			}
			for _, c := range ranking.Candidates {
				if end, err := try(c.Host); err != nil || math.Abs(j.Score(end, o.Weights)-c.Score) > 1e-6 {
					t.Errorf("%s to %s scores %g; the checker says %v", r.Name, c.Host, c.Score, err)
				}
			}
			for _, no := range ranking.Rejected {
				if _, err := try(no.Host); err == nil {
					t.Errorf("%s could go to %s, but: %s", r.Name, no.Host, no.Violation)
				}
			}
			if got := len(ranking.Candidates) + len(ranking.Rejected); got != len(s.Hosts)-1 {
				t.Errorf("%d of %d other hosts are ranked", got, len(s.Hosts)-1)
			}
		}
	})
}

func TestALayoutFollowsAnyMoves(t *testing.T) {
	weights := model.Weights{HostLoad: 1, LinkLoad: 1, Stretch: 1, Reliability: 1, Power: 1}
	follow := func(t *testing.T, s *model.State, o model.Options) {
		l, j, random := newLayout(must(newProblem(s, o, weights))), check.New(s, check.Rules{Options: o}), rand.New(rand.NewPCG(1, 1))
		for range 30 {
			r := random.IntN(len(s.Routers))
			l.move(r, nowhere)
			l.settle()
			l.move(r, random.IntN(len(s.Hosts)))
			if diff := cmp.Diff(j.Exposure(l.at), l.settle().Exposure); diff != "" {
				t.Fatalf("exposure at %v (-checker +layout):\n%s", l.at, diff)
			}
			if got, want := l.score(l.cuts.Total), j.Score(l.at, weights); math.Abs(got-want) > 1e-6 {
				t.Fatalf("the score at %v is %g, and the checker's %g", l.at, got, want)
			}
		}
	}
	forRoughFleets(t, follow)
	follow(t, sample.Backbone(30, 1), model.DefaultOptions())
}

func TestTheSameStateGivesTheSamePlan(t *testing.T) {
	s, o := sample.Backbone(30, 2), model.DefaultOptions()
	plan := must(Consolidate(s, o))
	judge(t, s, plan, check.Rules{Options: o, NoNewCuts: true})
	if diff := cmp.Diff(plan, must(Consolidate(s, o))); diff != "" || len(plan.Sleep) < 10 {
		t.Errorf("%d hosts sleep; the second plan differs by:\n%s", len(plan.Sleep), diff)
	}
}

func BenchmarkConsolidate(b *testing.B) {
	for _, hosts := range []int{100, 1000} {
		b.Run(fmt.Sprint(hosts), func(b *testing.B) {
			s := sample.Backbone(hosts, 1)
			for b.Loop() {
				plan := must(Consolidate(s, model.DefaultOptions()))
				b.ReportMetric(float64(plan.After.HostsOn), "hosts")
				b.ReportMetric(plan.After.Score/plan.Before.Score, "score")
				b.ReportMetric(float64(len(plan.Moves())), "moves")
			}
		})
	}
}
