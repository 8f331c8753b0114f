package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
)

func init() { register(newDrainCommand, newRestoreCommand) }

type drainedView struct {
	Host         string   `json:"host"`
	CanSwitchOff bool     `json:"can_switch_off"`
	NeededFor    []string `json:"needed_for"`
}

func viewDrained(d fleet.Drained) drainedView {
	return drainedView{d.Host, len(d.Needed) == 0, list(d.Needed)}
}

func (d drainedView) print(w io.Writer, forecast bool) {
	can, must := "can be switched off", "must stay on for"
	if forecast {
		can, must = "could then be switched off", "would have to stay on for"
	}
	if d.CanSwitchOff {
		fmt.Fprintf(w, "%s %s.\n", d.Host, can)
	}
	for _, need := range d.NeededFor {
		fmt.Fprintf(w, "%s %s %s.\n", d.Host, must, need)
	}
}

func newDrainCommand(a *app) *cobra.Command {
	var (
		policy policyFlags
		moves  moveFlags
		reason string
	)
	cmd := &cobra.Command{
		Use:   "drain HOST...",
		Short: "Cordon hosts and move their routers away",
		Long: `Cordon hosts and move their routers away, and say whether they can be switched off.

It plans first, and has the agents check each move. If a router cannot move,
nothing is changed. It stops at the first migration that fails or that a
neighbour notices. It is safe to interrupt, and goes on when it is run again.`,
		Example: `  vroom drain h2 --dry-run
  vroom drain h2 --reason "new kernel"
  vroom drain h2 h3 --parallel 1 --inventory fleet.yaml`,
		Args: func(cmd *cobra.Command, args []string) error { return exactly("HOST")(cmd, args[:min(1, len(args))]) },
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			l, options, err := a.openFleet(c, &policy, moves)
			if err != nil {
				return err
			}
			defer l.Close()
			hosts := slices.Compact(slices.Sorted(slices.Values(args)))
			report, drained, err := l.Drain(ctx, hosts, reason, options)
			return a.reportMoves(ctx, moves, report, drained, err, func(w io.Writer, n int) {
				fmt.Fprintf(w, "Drained %s in %s.\n", strings.Join(hosts, ", "), countMoves(n))
			})
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "a line of `text` for those who find the host cordoned")
	policy.register(cmd)
	moves.register(cmd)
	moves.registerDryRun(cmd)
	return a.reporting(cmd)
}

func newRestoreCommand(a *app) *cobra.Command {
	var (
		policy policyFlags
		moves  moveFlags
	)
	cmd := &cobra.Command{
		Use:   "restore HOST",
		Short: "Uncordon a host and bring its routers home",
		Long: `Uncordon a host and bring its routers home.

A router's home is where "vroom apply" or "vroom migrate" last put it. If one
cannot come back, nothing is changed. It is safe to interrupt and to repeat.`,
		Example: "  vroom restore h2",
		Args:    exactly("HOST"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			l, options, err := a.openFleet(c, &policy, moves)
			if err != nil {
				return err
			}
			defer l.Close()
			report, err := l.Restore(ctx, args[0], options)
			return a.reportMoves(ctx, moves, report, nil, err, func(w io.Writer, n int) {
				fmt.Fprintf(w, "Restored %s in %s. It takes routers again.\n", args[0], countMoves(n))
			})
		}),
	}
	policy.register(cmd)
	moves.register(cmd)
	moves.registerDryRun(cmd)
	return a.reporting(cmd)
}
