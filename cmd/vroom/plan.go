package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
)

func init() { register(newPlanCommand) }

// planner makes a plan of one kind.
type planner = func(*fleet.State, fleet.Options) (*fleet.Plan, error)

func newPlanCommand(a *app) *cobra.Command {
	return group("plan", "Plan to pack the routers onto fewer hosts, or to spread them",
		a.planning(fleet.Consolidate, &cobra.Command{
			Use:   "consolidate",
			Short: "Pack the routers onto the hosts that cost least to run",
			Long: `Plan to pack the routers onto the hosts that cost least to run, and print the
moves and the fleet before and after them. The plan keeps every constraint at
every step, and adds no single point of failure. It switches no host off.`,
			Example: `  vroom plan consolidate --inventory fleet.yaml --spare 1
  vroom plan consolidate --inventory fleet.yaml --offline --traffic week.csv --at 36`,
		}),
		a.planning(fleet.Rebalance, &cobra.Command{
			Use:   "rebalance",
			Short: "Spread the routers so that hosts and links are evenly loaded",
			Long: `Plan to spread the routers so that hosts and links are evenly loaded, and print
the moves and the fleet before and after them. The plan keeps every constraint
at every step, and mends those that are broken now if it can.`,
			Example: `  vroom plan rebalance
  vroom plan rebalance --apply
  vroom plan rebalance --compare link_load:host_load=3,host_load:stretch=2`,
		}))
}

func (a *app) planning(plan planner, cmd *cobra.Command) *cobra.Command {
	var (
		flags stateFlags
		moves moveFlags
		apply bool
	)
	cmd.Args = exactly()
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case apply && flags.offline:
			return usagef("--apply needs the agents, so it does not go with --offline")
		case apply:
			return a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
				return a.applyPlan(ctx, c, cmd.Name(), plan, &flags, moves)
			})(cmd, args)
		case slices.ContainsFunc([]string{"parallel", "max-freeze", "bandwidth"}, cmd.Flags().Changed):
			return usagef("--parallel, --max-freeze and --bandwidth go with --apply")
		}
		state, options, err := a.state(cmd.Context(), &flags)
		if err != nil {
			return err
		}
		result, err := plan(state, options)
		if err != nil {
			return err
		}
		return a.report(result, func(w io.Writer) { printPlan(w, result) })
	}
	cmd.Flags().BoolVar(&apply, "apply", false, "carry the plan out")
	flags.register(cmd)
	moves.register(cmd)
	return a.reporting(cmd)
}

func (a *app) applyPlan(ctx context.Context, c *client.Client, kind string, plan planner, flags *stateFlags, moves moveFlags) error {
	l, options, err := a.openFleet(c, flags, moves)
	if err != nil {
		return err
	}
	defer l.Close()
	report, err := l.Apply(ctx, kind, options, func(s *fleet.State, o fleet.Options) (*fleet.Plan, error) {
		s, err := a.withTraffic(s, flags)
		if err != nil {
			return nil, err
		}
		return plan(s, o)
	})
	return a.reportMoves(ctx, moves, report, nil, err, func(w io.Writer, n int) {
		fmt.Fprintf(w, "Carried out %s. No host was switched off or cordoned.\n", countMoves(n))
	})
}
