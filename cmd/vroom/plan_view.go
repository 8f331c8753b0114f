package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet"
)

// printPlan writes the moves, and the fleet before and after them.
func printPlan(w io.Writer, plan *fleet.Plan) {
	printMoves(w, plan)
	fmt.Fprintln(w)
	printFigures(w, &plan.Before, &plan.After)
	if len(plan.Steps) > 0 {
		fmt.Fprintln(w)
		printHostChanges(w, plan)
	}
	var lines []string
	for _, hosts := range []struct {
		title string
		names []string
	}{{"To be switched on first", plan.Wake}, {"Can be switched off", plan.Sleep}, {"Spare", plan.Spare}} {
		if len(hosts.names) > 0 {
			lines = append(lines, hosts.title+": "+strings.Join(hosts.names, ", "))
		}
	}
	for _, h := range plan.After.Hosts {
		if plan.Kind == "consolidate" && len(h.Routers) == 0 && h.Needed != "" {
			lines = append(lines, fmt.Sprintf("%s stays on: %s", h.Name, h.Needed))
		}
	}
	for _, v := range plan.Before.Violations {
		if len(plan.Steps) > 0 {
			lines = append(lines, "before: "+v.String())
		}
	}
	for _, v := range plan.After.Violations {
		lines = append(lines, "not mended: "+v.String())
	}
	printParagraph(w, append(lines, prefixed("note: ", plan.Notes)...))
}

func prefixed(prefix string, lines []string) []string {
	return each(lines, func(line string) string { return prefix + line })
}

func printParagraph(w io.Writer, lines []string) {
	if len(lines) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(lines, "\n"))
	}
}

func printMoves(w io.Writer, plan *fleet.Plan) {
	if len(plan.Steps) == 0 {
		fmt.Fprintln(w, "Nothing to move.")
		return
	}
	row(w, "STEP", "ROUTER", "FROM", "TO")
	for i, step := range plan.Steps {
		for _, m := range step {
			row(w, i+1, m.Router, m.From, m.To)
		}
	}
}

// printFigures leaves out what the fleet has no data for.
func printFigures(w io.Writer, before, after *fleet.Summary) {
	row(w, " ", "BEFORE", "AFTER")
	row(w, "hosts on", before.HostsOn, after.HostsOn)
	for _, figure := range []struct {
		name          string
		before, after float64
		format        func(float64) string
	}{
		{"power", before.Watts, after.Watts, func(watts float64) string { return fmt.Sprintf("%.0f W", watts) }},
		{"cost an hour", before.CostPerHour, after.CostPerHour, func(cost float64) string { return fmt.Sprintf("%.3f", cost) }},
		{"highest host load", before.HostLoad, after.HostLoad, percentage},
		{"highest link load", before.LinkLoad, after.LinkLoad, percentage},
		{"highest stretch", before.StretchMS, after.StretchMS, func(ms float64) string { return millis(ms).String() }},
	} {
		if figure.before > 0 || figure.after > 0 {
			row(w, figure.name, figure.format(figure.before), figure.format(figure.after))
		}
	}
	row(w, "single points of failure", len(before.SinglePoints), len(after.SinglePoints))
	row(w, "most routers lost with a host", before.WorstLoss, after.WorstLoss)
	row(w, "score", fmt.Sprintf("%.3f", before.Score), fmt.Sprintf("%.3f", after.Score))
}

func printHostChanges(w io.Writer, plan *fleet.Plan) {
	row(w, "HOST", "LOAD", "ROUTERS", "RUNS AFTERWARDS")
	for i, after := range plan.After.Hosts {
		if before := plan.Before.Hosts[i]; !slices.Equal(before.Routers, after.Routers) {
			row(w, after.Name, percentage(before.Load)+" -> "+percentage(after.Load),
				fmt.Sprint(len(before.Routers), " -> ", len(after.Routers)), someOf(after.Routers))
		}
	}
}

func percentage(share float64) string {
	if share > 0 && share < 0.01 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// someOf lists as many names as fit in a cell.
func someOf(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], " "), len(names)-most)
	}
	return strings.Join(names, " ")
}
