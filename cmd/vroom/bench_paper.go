package main

import (
	"cmp"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/bench/freeze"
	"github.com/vroom-net/vroom/internal/bench/paper"
	"github.com/vroom-net/vroom/internal/suggest"
)

func newBenchPaper(a *app) *cobra.Command {
	var (
		options                = paper.Options{Progress: a.stderr}
		prefixes, most, charts string
	)
	cmd := &cobra.Command{
		Use:   "paper [steps|loss|shared|core|edge|today]...",
		Short: "Run the experiments of the VROOM paper, and compare with other procedures",
		Long: `Run the experiments of the VROOM paper, and compare with other procedures.

They are those of section 4.6 of Yi Wang's dissertation, whose figures are
printed beside ours. Each has a lab of its own. Without a name, all run.

  steps   the time of each step against the size of the table
  loss    loss and delay of small packets through the router that moves
  shared  the same for traffic that shares a link with the migration
  core    Abilene's router in Chicago with OSPF, also while a link fails
  edge    the same router with 255,000 BGP routes
  today   migration, BGP graceful restart, and costing out and restarting`,
		Example: `  vroom bench paper --prefixes table.txt.gz --charts charts
  vroom bench paper steps today --most 10k --runs 1 -o json`,
		Args: func(_ *cobra.Command, names []string) error {
			for _, name := range names {
				if !slices.Contains(paper.Names(), name) {
					return usagef("there is no experiment %q%s", name, suggest.OrList(name, paper.Names()))
				}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, names []string) error {
			if options.Experiments = names; len(names) == 0 {
				options.Experiments = paper.Names()
			}
			sizes, err := freeze.ParseSizes([]string{most})
			if err != nil {
				return usageError{err}
			}
			if options.Most = sizes[0]; options.Most == 0 || cmd.Flags().Changed("runs") && options.Runs < 1 {
				return usagef("there is nothing to measure without a prefix and a run")
			}
			if options.Table, err = paper.Table(prefixes); err != nil {
				return err
			}
			if options.Binary, err = os.Executable(); err != nil {
				return err
			}
			results, err := paper.Run(cmd.Context(), options)
			if charts != "" {
				err = cmp.Or(err, results.WriteCharts(charts))
			}
			view := viewPaper(results)
			return cmp.Or(a.report(view, view.print), err)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&prefixes, "prefixes", "", "a `file`, perhaps gzipped, with a prefix on each line (default: generated ones)")
	flags.StringVar(&most, "most", "all", "cap each table at this `count` of prefixes, for a quicker run")
	flags.IntVar(&options.Runs, "runs", 0, "migrations in each case (default: 10 in core and edge, 3 in steps and loss, 1 in shared)")
	flags.StringVar(&charts, "charts", "", "also draw SVG charts, in this `folder`")
	return a.reporting(cmd)
}
