package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet"
)

// withScheduler makes a RunE of a function that gets the schedulers' status too.
func (a *app) withScheduler(stateDir *string, f func(context.Context, *fleet.Scheduler, *fleet.SchedulerStatus) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		config, err := a.choice.Hosts(cmd.Context())
		if err != nil && !a.choice.None() {
			return err
		}
		scheduler, err := fleet.OpenScheduler(config, *stateDir)
		if err != nil {
			return err
		}
		defer scheduler.Close()
		status, err := scheduler.Status(cmd.Context())
		if err != nil {
			return err
		}
		if status.Leader == "" {
			fmt.Fprintln(a.stderr, "warning: no scheduler is running, so no host will be switched on")
		}
		return f(cmd.Context(), scheduler, status)
	}
}

func newSchedulerStatus(a *app, stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show the leader, the phase, and the hosts that are off or have failed",
		Example: "  vroom scheduler status",
		Args:    exactly(),
		RunE: a.withScheduler(stateDir, func(_ context.Context, _ *fleet.Scheduler, s *fleet.SchedulerStatus) error {
			when := func(t time.Time) string { return t.Local().Format("Mon 2 Jan 15:04:05 MST") }
			return a.report(s, func(w io.Writer) {
				row(w, "Leader:", cmp.Or(s.Leader, "none"))
				if s.Since.IsZero() {
					row(w, "Phase:", s.Phase)
				} else {
					row(w, "Phase:", fmt.Sprint(s.Phase, ", since ", when(s.Since)))
				}
				if s.Halt != nil {
					row(w, "Halted:", fmt.Sprintf(`%s, since %s; "vroom scheduler resume" clears it`, s.Halt.Reason, when(s.Halt.Since)))
				}
				if len(s.Hosts) > 0 {
					row(w, "\nHOST", "STATE", "SINCE", "PROBLEM")
				}
				for _, h := range s.Hosts {
					row(w, h.Name, h.State, when(h.Since), h.Problem)
				}
			})
		}),
	}
}

func newSchedulerPause(a *app, stateDir *string) *cobra.Command {
	var reason string
	cmd := &cobra.Command{
		Use:     "pause",
		Short:   "Have the scheduler wake all hosts, and then do nothing",
		Example: `  vroom scheduler pause --reason "change window"`,
		Args:    exactly(),
		RunE: a.withScheduler(stateDir, func(ctx context.Context, scheduler *fleet.Scheduler, _ *fleet.SchedulerStatus) error {
			why := "paused by an operator"
			if reason != "" {
				why += ": " + reason
			}
			if err := scheduler.Pause(ctx, why); err != nil {
				return err
			}
			_, err := fmt.Fprintln(a.stdout, "the scheduler is paused; in its next round it wakes the hosts that it has switched off")
			return err
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "the `text` that the status shows")
	return cmd
}

func newSchedulerResume(a *app, stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "resume",
		Short:   "Let the scheduler go on after a pause or a bad verdict",
		Example: "  vroom scheduler resume",
		Args:    exactly(),
		RunE: a.withScheduler(stateDir, func(ctx context.Context, scheduler *fleet.Scheduler, _ *fleet.SchedulerStatus) error {
			switch reason, err := scheduler.Resume(ctx); {
			case err != nil:
				return err
			case reason == "":
				fmt.Fprintln(a.stdout, "the scheduler was not halted")
			default:
				fmt.Fprintf(a.stdout, "the scheduler goes on; cleared: %s\n", reason)
			}
			return nil
		}),
	}
}
