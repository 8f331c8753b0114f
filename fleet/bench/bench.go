// Package bench measures the planner against exhaustive search and first-fit
// decreasing, and at scale. Package check judges every plan.
//
// It serves vroom bench plan, and is no part of the promised API.
package bench

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/check"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	"github.com/vroom-net/vroom/fleet/internal/sample"
)

// Options size the benchmark.
type Options struct {
	// Cases is the number of small fleets. There is a tenth as many for packing.
	Cases int
	// Hosts is the size of the large fleet, or zero for none.
	Hosts    int
	Seed     uint64
	Progress io.Writer
}

// Result has all figures.
type Result struct {
	Quality []Quality `json:"quality"`
	Scale   []Scale   `json:"scale"`
	// Faults are the constraints that any plan broke, as the checker words them.
	Faults []string `json:"faults"`
}

// Quality compares the scores of plans with a baseline's.
type Quality struct {
	Plan     string `json:"plan"`
	Fleets   string `json:"fleets"`
	Baseline string `json:"baseline"`
	// Cases counts those in which the baseline has a placement. For first-fit
	// decreasing, that must not be one that exhaustive search shows to be out of reach.
	Cases int `json:"cases"`
	// Worse counts those in which the plan's score is higher.
	Worse int `json:"worse"`
	// A gap is the plan's score over the baseline's, less 1.
	MeanGap  float64 `json:"mean_gap"`
	WorstGap float64 `json:"worst_gap"`
}

func (q *Quality) add(score, baseline float64) {
	gap := score/baseline - 1
	if gap > 1e-9 {
		q.Worse++
	}
	if q.Cases == 0 || gap > q.WorstGap {
		q.WorstGap = gap
	}
	q.Cases++
	q.MeanGap += (gap - q.MeanGap) / float64(q.Cases)
}

// Scale is one plan for a large fleet.
type Scale struct {
	Plan    string  `json:"plan"`
	Hosts   int     `json:"hosts"`
	Routers int     `json:"routers"`
	TimeMS  float64 `json:"time_ms"`
	// Growth is the time over that for a tenth of the fleet.
	Growth float64 `json:"growth,omitempty"`
	Moves  int     `json:"moves"`
	Steps  int     `json:"steps"`
	// Gain is the share by which the score falls.
	Gain    float64 `json:"gain"`
	HostsOn int     `json:"hosts_on"`
}

// kind is a planner with its options.
type kind struct {
	name  string
	plan  func(*model.State, model.Options) (*model.Plan, error)
	rules check.Rules
}

func kinds() (consolidate, rebalance, power kind) {
	o := model.DefaultOptions()
	consolidate = kind{"consolidate", place.Consolidate, check.Rules{Options: o, NoNewCuts: true, NoCrowds: true}}
	rebalance = kind{"rebalance", place.Rebalance, check.Rules{Options: o}}
	// First-fit decreasing knows no other objective, and no hysteresis.
	o.ConsolidateWeights, o.MinGain = model.Weights{Power: 1}, 0
	return consolidate, rebalance, kind{"consolidate, power alone", place.Consolidate, check.Rules{Options: o, NoNewCuts: true, NoCrowds: true}}
}

type run struct {
	Options
	Result
}

// Run returns an error only if it cannot finish.
func Run(ctx context.Context, o Options) (*Result, error) {
	r := &run{o, Result{Quality: []Quality{}, Scale: []Scale{}, Faults: []string{}}}
	consolidate, rebalance, power := kinds()
	packing := func(seed uint64) *model.State { return sample.Packing(20, seed) }
	for _, c := range []comparison{
		{consolidate, "small", sample.Small, o.Cases, true, false},
		{rebalance, "small", sample.Small, o.Cases, true, false},
		{power, "small", sample.Small, o.Cases, true, true},
		{power, "packing", packing, (o.Cases + 9) / 10, false, true},
	} {
		if err := r.compare(ctx, c); err != nil {
			return nil, err
		}
	}
	for _, k := range []kind{consolidate, rebalance} {
		if err := r.scale(ctx, k); err != nil {
			return nil, err
		}
	}
	return &r.Result, nil
}

// judged is a plan, and the checker's word on it.
type judged struct {
	*model.Plan
	judge *check.Judge
	took  time.Duration
	score float64
}

func (r *run) plan(k kind, s *model.State, fleet string) (judged, error) {
	start := time.Now()
	plan, err := k.plan(s, k.rules.Options)
	if err != nil {
		return judged{}, fmt.Errorf("%s of %s: %w", k.name, fleet, err)
	}
	j := judged{Plan: plan, took: time.Since(start), judge: check.New(s, k.rules)}
	end, err := j.judge.Plan(plan)
	if err != nil {
		r.Faults, end = append(r.Faults, fmt.Sprintf("%s of %s: %v", k.name, fleet, err)), j.judge.Start
	}
	j.score = j.judge.Score(end, plan.Weights)
	return j, nil
}

type comparison struct {
	kind
	fleets               string
	fleet                func(seed uint64) *model.State
	cases                int
	exhaustive, firstFit bool
}

func (r *run) compare(ctx context.Context, c comparison) error {
	if c.cases == 0 {
		return nil
	}
	fmt.Fprintf(r.Progress, "%s: %d %s fleets\n", c.name, c.cases, c.fleets)
	against := func(baseline string) Quality { return Quality{Plan: c.name, Fleets: c.fleets, Baseline: baseline} }
	best, unbound, fit := against("optimum"), against("optimum, reachable or not"), against("first-fit decreasing")
	for i := range c.cases {
		if err := ctx.Err(); err != nil {
			return err
		}
		seed := r.Seed + uint64(i)
		s := c.fleet(seed)
		j, err := r.plan(c.kind, s, fmt.Sprintf("%s fleet %d", c.fleets, seed))
		if err != nil {
			return err
		}
		reachable := 0.0
		if c.exhaustive {
			at, score := ideal(j.judge, len(s.Hosts), j.Weights)
			reachable = optimum(j.judge, s, j.Weights, at)
			best.add(j.score, reachable)
			unbound.add(j.score, score)
		}
		if c.firstFit {
			if p := firstFitDecreasing(j.judge, s, c.rules.Headroom); p != nil && j.judge.Score(p, j.Weights) >= reachable-1e-9 {
				fit.add(j.score, j.judge.Score(p, j.Weights))
			}
		}
	}
	r.Quality = append(r.Quality, slices.DeleteFunc([]Quality{best, unbound, fit}, func(q Quality) bool { return q.Cases == 0 })...)
	return nil
}

// scale takes the mean time of several fleets of a tenth of the size, as the
// number of rounds that such a fleet needs varies much.
func (r *run) scale(ctx context.Context, k kind) error {
	if r.Hosts == 0 {
		return nil
	}
	tenth, err := r.time(ctx, k, r.Hosts/10, 5)
	if err != nil {
		return err
	}
	full, err := r.time(ctx, k, r.Hosts, 1)
	if err != nil {
		return err
	}
	full.Growth = full.TimeMS / tenth.TimeMS
	r.Scale = append(r.Scale, tenth, full)
	return nil
}

// time returns the mean time for so many fleets, and the other figures of the first.
func (r *run) time(ctx context.Context, k kind, hosts, fleets int) (scale Scale, err error) {
	fmt.Fprintf(r.Progress, "%s: %d hosts\n", k.name, hosts)
	for i := range fleets {
		if err := ctx.Err(); err != nil {
			return scale, err
		}
		seed := r.Seed + uint64(i)
		s := sample.Backbone(hosts, seed)
		j, err := r.plan(k, s, fmt.Sprintf("fleet %d of %d hosts", seed, hosts))
		if err != nil {
			return scale, err
		}
		if i == 0 {
			scale = Scale{
				Plan: k.name, Hosts: len(s.Hosts), Routers: len(s.Routers), Moves: len(j.Moves()), Steps: len(j.Steps),
				Gain: 1 - j.score/j.judge.Score(j.judge.Start, j.Weights), HostsOn: j.After.HostsOn,
			}
		}
		scale.TimeMS += float64(j.took.Microseconds()/int64(fleets)) / 1000
	}
	return scale, nil
}
