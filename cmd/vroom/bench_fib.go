package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/bench/fib"
)

func newBenchFIB(a *app) *cobra.Command {
	var (
		options = fib.Options{Progress: a.stderr}
		table   tableFlags
	)
	cmd := &cobra.Command{
		Use:   "fib",
		Short: "Measure how fast routes reach each data plane",
		Long: `Measure how fast routes reach each data plane, and the memory that they take:
for a thousand prefixes, a tenth of the table, and all of it.

  BASELINE    one netlink.RouteAdd call for each route
  INSTALL     from the hypervisor into an empty data plane
  SPEEDUP     baseline / install
  CLONE       into a target's namespace and data plane, as in a migration
  VERIFY      reading the clone back
  CHANGE      from the change of one route until the data plane has it
  HEAP, PEAK  bytes a route: kept on the heap, and most resident while installing`,
		Example: `  vroom bench fib --prefixes table.txt.gz
  vroom bench fib --size 100k --runs 1 -o json`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Runs < 1 {
				return usagef("there is nothing to measure without a run")
			}
			if options.Table, err = table.table(a.stderr); err != nil {
				return err
			}
			results, err := fib.Run(cmd.Context(), options)
			if err != nil {
				return err
			}
			views := each(results, viewFIB)
			return a.report(views, func(w io.Writer) { printFIBs(w, views) })
		},
	}
	table.register(cmd.Flags())
	cmd.Flags().IntVar(&options.Runs, "runs", 3, "runs, of which each figure is the median")
	return a.reporting(cmd)
}

type fibView struct {
	Dataplane string  `json:"dataplane"`
	Prefixes  int     `json:"prefixes"`
	Baseline  millis  `json:"baseline_ms"`
	Install   millis  `json:"install_ms"`
	Speedup   float64 `json:"speedup"`
	Clone     millis  `json:"clone_ms"`
	Verify    millis  `json:"verify_ms"`
	Change    millis  `json:"change_ms"`
	Heap      size    `json:"heap_bytes"`
	Peak      size    `json:"peak_bytes"`
}

func viewFIB(r fib.Result) fibView {
	return fibView{
		Dataplane: r.Dataplane, Prefixes: r.Prefixes, Baseline: toMillis(r.Baseline), Install: toMillis(r.Install),
		Speedup: r.Baseline.Seconds() / r.Install.Seconds(), Clone: toMillis(r.Clone), Verify: toMillis(r.Verify),
		Change: toMillis(r.Change), Heap: size(r.Heap), Peak: size(r.Peak),
	}
}

func printFIBs(w io.Writer, views []fibView) {
	row(w, "DATAPLANE", "PREFIXES", "BASELINE", "INSTALL", "SPEEDUP", "CLONE", "VERIFY", "CHANGE", "HEAP", "PEAK")
	for _, v := range views {
		row(w, v.Dataplane, v.Prefixes, v.Baseline, v.Install, fmt.Sprintf("%.1f", v.Speedup), v.Clone, v.Verify,
			fmt.Sprintf("%.0f µs", 1000*float64(v.Change)), v.Heap/size(v.Prefixes), v.Peak/size(v.Prefixes))
	}
}
