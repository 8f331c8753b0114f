package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet"
)

type simulationFlags struct {
	history fleet.History
	boot    time.Duration
	chart   string
}

func (s *simulationFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&s.history.Path, "simulate", "", "replay this `file` of traffic matrices, and change nothing")
	flags.Float64Var(&s.history.Unit, "traffic-unit", 1, "the `bits` a second of a value of 1 in that file")
	flags.StringVar(&s.history.Start, "start", "", "the `time` of the first matrix, if that file has no times")
	flags.DurationVar(&s.history.Step, "step", 5*time.Minute, "the time between the matrices of such a file")
	flags.DurationVar(&s.boot, "boot", 5*time.Minute, "how long a simulated host takes to come up")
	flags.StringVar(&s.chart, "chart", "", "draw the simulation in this SVG `file`")
}

// check keeps a simulation that lacks its file from running on real hosts.
func (s *simulationFlags) check(cmd *cobra.Command) error {
	for _, name := range []string{"simulate", "traffic-unit", "start", "step", "boot", "chart", "output"} {
		if cmd.Flags().Changed(name) && s.history.Path == "" {
			return usagef("--%s is for a simulation; name its traffic with --simulate FILE", name)
		}
	}
	if !(s.history.Unit > 0) || s.history.Step <= 0 || s.boot < 0 {
		return usagef("--traffic-unit and --step must be above 0, and --boot cannot be negative")
	}
	return nil
}

func (a *app) simulate(ctx context.Context, schedule *fleet.Schedule, inventory *fleet.Inventory, s simulationFlags, log *slog.Logger) error {
	state, err := inventory.State()
	if err != nil {
		return err
	}
	result, err := schedule.Simulate(ctx, state, s.history, s.boot, log)
	if err != nil {
		return err
	}
	if err := a.report(result, func(w io.Writer) { printSimulation(w, result) }); err != nil || s.chart == "" {
		return err
	}
	return result.WriteChart(s.chart)
}

func printSimulation(w io.Writer, r *fleet.Simulation) {
	const day = "Mon 2 Jan 2006 15:04"
	b, s := r.Baseline, r.Scheduled
	compare := func(name, format string, baseline, scheduled any) {
		row(w, name, fmt.Sprintf(format, baseline), fmt.Sprintf(format, scheduled))
	}
	fmt.Fprintf(w, "From %s to %s, %s\n\n", r.From.Format(day), r.To.Format(day), r.From.Location())
	row(w, " ", "ALL HOSTS ON", "SCHEDULED")
	compare("Energy", "%.1f kWh", b.KWh, s.KWh)
	if b.Cost > 0 {
		compare("Cost", "%.2f", b.Cost, s.Cost)
	}
	compare("Hosts on, mean", "%.1f", b.HostsOn, s.HostsOn)
	compare("Moves", "%d", 0, r.Moves)
	compare("Hosts woken", "%d", 0, r.Wakes)
	if s.HostLoad > 0 {
		compare("Worst host load", "%s", percentage(b.HostLoad), percentage(s.HostLoad))
	}
	if s.Link != "" {
		compare("Worst link load", "%s", percentage(b.LinkLoad), fmt.Sprintf("%s, on %s at %s", percentage(s.LinkLoad), s.Link, s.LinkLoadAt.Format(day)))
	}
	compare("Worst stretch", "%s", millis(b.StretchMS), millis(s.StretchMS))
	compare("Constraints broken for", "%s", time.Duration(b.BrokenMS)*time.Millisecond, time.Duration(s.BrokenMS)*time.Millisecond)
	fmt.Fprintf(w, "\nIt saves %.1f%% of the energy. No schedule can save more than %.1f%%, or use less than %.1f kWh.\n", 100*r.Saving, 100*r.MostSaving, r.BoundKWh)
}
