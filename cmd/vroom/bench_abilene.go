package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/fleet/bench"
	"github.com/vroom-net/vroom/internal/bitrate"
)

func (a *app) benchAbilene(ctx context.Context, dir, chart string) error {
	week, err := bench.Abilene(ctx, dir)
	if err != nil {
		return err
	}
	if err := a.report(week, func(w io.Writer) { printAbilene(w, week) }); err != nil || chart == "" {
		return err
	}
	return week.Nights.WriteChart(chart)
}

func printAbilene(w io.Writer, week *bench.Week) {
	share := func(s float64) string { return fmt.Sprintf("%.1f%%", 100*s) }
	all := week.Always.Baseline
	fmt.Fprintf(w, "Abilene's week, on hosts that forward %s each:\n", bitrate.Round(week.Throughput))
	row(w, "SCHEDULE", "KWH", "SAVING", "HOSTS ON", "MOVES", "WAKES", "WORST LINK", "WORST HOST", "WORST STRETCH", "BROKEN FOR")
	line := func(name string, r fleet.Simulation) {
		t := r.Scheduled
		row(w, name, fmt.Sprintf("%.1f", t.KWh), share(r.Saving), fmt.Sprintf("%.1f", t.HostsOn), r.Moves, r.Wakes,
			percentage(t.LinkLoad), percentage(t.HostLoad), millis(t.StretchMS), time.Duration(t.BrokenMS)*time.Millisecond)
	}
	line("all hosts on", fleet.Simulation{Scheduled: all})
	line("nights", *week.Nights)
	row(w, "one plan for the peaks", fmt.Sprintf("%.1f", all.KWh*(1-week.Once)), share(week.Once), week.OnceHostsOn, "", "", "", "", "", "")
	line("day and night", *week.Always)
	row(w, "lower bound", fmt.Sprintf("%.1f", week.Always.BoundKWh), share(week.Always.MostSaving), "", "", "", "", "", "", "")
}
