package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet"
)

func init() { register(newWhatIfCommand) }

func newWhatIfCommand(a *app) *cobra.Command {
	var (
		flags   stateFlags
		loss    fleet.Loss
		after   string
		drained []string
	)
	cmd := &cobra.Command{
		Use:   "whatif",
		Short: "Say what the loss of a host, link, site or shared-risk group would do",
		Long: `Say which routers would lose each other, and how traffic would shift, if the
hosts, links, sites and shared-risk groups that you name all failed. If you name
none, list the single failures that cut the network or overload a link.

It changes nothing.`,
		Example: `  vroom whatif
  vroom whatif --host h2
  vroom whatif --inventory fleet.yaml --link chicago/new-york --after consolidate
  vroom whatif --after-drain h1`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			plan, err := plannerAfter(after, drained)
			if err != nil {
				return err
			}
			state, options, err := a.state(cmd.Context(), &flags)
			if err != nil {
				return err
			}
			if plan != nil {
				result, err := plan(state, options)
				if err != nil {
					return err
				}
				fmt.Fprintf(a.stderr, "after the plan to %s; moves: %d\n", result.Kind, len(result.Moves()))
				state = state.After(result)
			}
			return a.whatIf(state, loss)
		},
	}
	cmd.Flags().StringSliceVar(&loss.Hosts, "host", nil, "lose these `hosts`")
	cmd.Flags().StringSliceVar(&loss.Links, "link", nil, "lose these `links` of the underlay, by name or as END/END")
	cmd.Flags().StringSliceVar(&loss.Sites, "site", nil, "lose these `sites`, with their hosts and links")
	cmd.Flags().StringSliceVar(&loss.RiskGroups, "risk-group", nil, "lose the links of these shared-risk `groups`")
	cmd.Flags().StringVar(&after, "after", "", "ask of the fleet as this `plan` would leave it: consolidate or rebalance")
	cmd.Flags().StringSliceVar(&drained, "after-drain", nil, "ask of the fleet as a drain of these `hosts` would leave it")
	flags.register(cmd)
	return a.reporting(cmd)
}

// plannerAfter returns nil for the fleet as it is.
func plannerAfter(kind string, drained []string) (planner, error) {
	switch {
	case kind != "" && len(drained) > 0:
		return nil, usagef("give --after or --after-drain, not both")
	case len(drained) > 0:
		return func(s *fleet.State, o fleet.Options) (*fleet.Plan, error) { return fleet.PlanDrain(s, drained, o) }, nil
	case kind == "consolidate":
		return fleet.Consolidate, nil
	case kind == "rebalance":
		return fleet.Rebalance, nil
	case kind != "":
		return nil, usagef("--after takes consolidate or rebalance, not %q; for a drain there is --after-drain HOST", kind)
	}
	return nil, nil
}

func (a *app) whatIf(state *fleet.State, loss fleet.Loss) error {
	if len(loss.Hosts)+len(loss.Links)+len(loss.Sites)+len(loss.RiskGroups) == 0 {
		survey, err := fleet.SingleFailures(state)
		if err != nil {
			return err
		}
		return a.report(survey, func(w io.Writer) { printSurvey(w, survey) })
	}
	impact, err := fleet.WhatIf(state, loss)
	if err != nil {
		return err
	}
	return a.report(impact, func(w io.Writer) { printImpact(w, impact) })
}
