package main

import (
	"io"

	"github.com/spf13/cobra"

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
  vroom plan rebalance --compare link_load:host_load=3,host_load:stretch=2`,
		}))
}

func (a *app) planning(plan planner, cmd *cobra.Command) *cobra.Command {
	var flags stateFlags
	cmd.Args = exactly()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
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
	flags.register(cmd)
	return a.reporting(cmd)
}
