package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet/bench"
)

func newBenchPlan(a *app) *cobra.Command {
	options := bench.Options{Progress: a.stderr}
	var abilene, chart string
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Measure how good plans are, and how long they take",
		Long: `Measure plans for made-up fleets: against the optimum, which is found by trying
every placement, against first-fit decreasing, and at scale. A checker that
shares no code with the planner replays each plan. It needs no lab.

  WORSE   the cases in which the plan scores worse than the baseline
  GAP     the plan's score over the baseline's; below zero is better
  GROWTH  the time over the mean of five fleets of a tenth of the size
  GAIN    how far the score falls

With --abilene it simulates the scheduler on a week of real traffic instead, and
sets the energy beside a lower bound.`,
		Example: `  vroom bench plan
  vroom bench plan --cases 20 --hosts 200 --seed 7 -o json
  vroom bench plan --abilene data/abilene --chart week.svg`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Cases < 0 || options.Hosts < 0 || options.Hosts%100 != 0 {
				return usagef("--cases takes a number from 0 up, and --hosts a multiple of 100")
			}
			if abilene != "" {
				return a.benchAbilene(cmd.Context(), abilene, chart)
			} else if chart != "" {
				return usagef("--chart needs --abilene")
			}
			result, err := bench.Run(cmd.Context(), options)
			if err != nil {
				return err
			}
			if err := a.report(result, func(w io.Writer) { printPlanBench(w, result) }); err != nil || len(result.Faults) == 0 {
				return err
			}
			return exitError(1)
		},
	}
	cmd.Flags().IntVar(&options.Cases, "cases", 200, "small fleets for each kind of plan")
	cmd.Flags().IntVar(&options.Hosts, "hosts", 1000, "hosts of the large fleet, with ten routers each; 0 for none")
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "the `number` that the fleets are made from")
	cmd.Flags().StringVar(&abilene, "abilene", "", "the `folder` with the files Abilene and AbileneTM.gz")
	cmd.Flags().StringVar(&chart, "chart", "", "draw Abilene's nights in this SVG `file`")
	return a.reporting(cmd)
}

func printPlanBench(w io.Writer, result *bench.Result) {
	gap := func(share float64) string { return fmt.Sprintf("%+.2f%%", 100*share) }
	if len(result.Quality) > 0 {
		row(w, "PLAN", "FLEETS", "BASELINE", "CASES", "WORSE", "MEAN GAP", "WORST GAP")
		for _, q := range result.Quality {
			row(w, q.Plan, q.Fleets, q.Baseline, q.Cases, q.Worse, gap(q.MeanGap), gap(q.WorstGap))
		}
		fmt.Fprintln(w)
	}
	if len(result.Scale) > 0 {
		row(w, "PLAN", "HOSTS", "ROUTERS", "TIME", "GROWTH", "MOVES", "STEPS", "GAIN", "HOSTS ON")
		for _, s := range result.Scale {
			growth := ""
			if s.Growth > 0 {
				growth = fmt.Sprintf("%.1f", s.Growth)
			}
			row(w, s.Plan, s.Hosts, s.Routers, millis(s.TimeMS), growth, s.Moves, s.Steps, percentage(s.Gain), s.HostsOn)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintln(w, "Constraints broken:", len(result.Faults))
	for _, fault := range result.Faults {
		fmt.Fprintln(w, " ", fault)
	}
}
