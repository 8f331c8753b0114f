package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/bench/freeze"
	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/setup"
)

func newBenchFreeze(a *app) *cobra.Command {
	var (
		options  = freeze.Options{Underlay: bitrate.Gbit, Progress: a.stderr}
		sizes    []string
		prefixes string
		chart    string
	)
	cmd := &cobra.Command{
		Use:   "freeze",
		Short: "Measure the freeze against the size of the routing table",
		Long: `Measure the freeze against the size of the routing table.

For each daemon and size, a router in a new lab learns that many prefixes over
BGP, and moves between two hosts. The baseline is stock CRIU's dump to disk,
copy over the same underlay, and restore, of the same router.

  FREEZE, BASELINE  the median of the runs, and beside each the WORST
  RATIO             freeze / baseline
  PREDICTED         what a dry run said before each migration
  TOTAL             the whole migration
  COLD START        from the router's start until its data plane is full
  AGENT RSS         the agents' peak memory before and after the migrations`,
		Example: `  vroom bench freeze --prefixes table.txt.gz
  vroom bench freeze --daemons bird3 --sizes 0,100k --runs 3 -o json`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Runs < 1 || len(sizes) == 0 || len(options.Daemons) == 0 {
				return usagef("there is nothing to measure without a run, a size and a daemon")
			}
			for i, daemon := range options.Daemons {
				if options.Daemons[i], err = setup.ImageName(daemon); err != nil {
					return usageError{err}
				}
			}
			wanted, err := freeze.ParseSizes(sizes)
			if err != nil {
				return usageError{err}
			}
			if options.Table, options.Sizes, err = freeze.Table(prefixes, wanted, a.stderr); err != nil {
				return err
			}
			if options.Binary, err = os.Executable(); err != nil {
				return err
			}
			results, err := freeze.Run(cmd.Context(), options)
			if len(results) == 0 {
				return err
			}
			if chart != "" {
				err = cmp.Or(err, freeze.Chart(chart, results))
			}
			views := each(results, viewFreeze)
			return cmp.Or(a.report(views, func(w io.Writer) { printFreezes(w, views) }), err)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&prefixes, "prefixes", "", "a `file`, perhaps gzipped, with a prefix on each line (default: a million generated ones)")
	flags.StringSliceVar(&sizes, "sizes", []string{"0", "10k", "100k", "255k", "500k", "all"}, "the `counts` of prefixes")
	flags.StringSliceVar(&options.Daemons, "daemons", []string{"frr", "bird2"}, "the `images` to measure: frr, bird2, bird3")
	flags.IntVar(&options.Runs, "runs", 5, "migrations, and runs of the baseline, in each case")
	flags.Var(&options.Underlay, "underlay-rate", "the hosts' links, in bits a second; 0 for no limit")
	flags.StringVar(&chart, "chart", "", "also draw the freezes, in this SVG `file`")
	return a.reporting(cmd)
}

type freezeView struct {
	Daemon          string      `json:"daemon"`
	Prefixes        int         `json:"prefixes"`
	Freeze          samplesView `json:"freeze"`
	Baseline        samplesView `json:"baseline"`
	Ratio           float64     `json:"ratio"`
	Predicted       samplesView `json:"predicted"`
	Total           samplesView `json:"total"`
	ColdStart       millis      `json:"cold_start_ms"`
	Dump            samplesView `json:"baseline_dump"`
	Copy            samplesView `json:"baseline_copy"`
	Restore         samplesView `json:"baseline_restore"`
	CheckpointBytes size        `json:"baseline_bytes"`
	RSSBefore       size        `json:"agent_rss_before_bytes"`
	RSSAfter        size        `json:"agent_rss_after_bytes"`
	Notes           []string    `json:"notes"`
}

type samplesView struct {
	Median millis   `json:"median_ms"`
	Worst  millis   `json:"worst_ms"`
	Runs   []millis `json:"runs_ms"`
}

func viewSamples(s freeze.Samples) samplesView {
	return samplesView{toMillis(s.Median()), toMillis(s.Worst()), each(s, toMillis)}
}

func viewFreeze(r freeze.Result) freezeView {
	view := viewSamples
	return freezeView{
		Daemon: r.Daemon, Prefixes: r.Prefixes, Freeze: view(r.Freeze), Baseline: view(r.Baseline),
		Ratio:     r.Freeze.Median().Seconds() / r.Baseline.Median().Seconds(),
		Predicted: view(r.Predicted), Total: view(r.Total), ColdStart: toMillis(r.ColdStart),
		Dump: view(r.Dump), Copy: view(r.Copy), Restore: view(r.Restore), CheckpointBytes: size(r.CheckpointBytes),
		RSSBefore: size(r.RSSBefore), RSSAfter: size(r.RSSAfter), Notes: list(r.Notes),
	}
}

func printFreezes(w io.Writer, views []freezeView) {
	row(w, "DAEMON", "PREFIXES", "FREEZE", "WORST", "BASELINE", "WORST", "RATIO", "PREDICTED", "TOTAL", "COLD START", "AGENT RSS")
	for _, v := range views {
		row(w, v.Daemon, v.Prefixes, v.Freeze.Median, v.Freeze.Worst, v.Baseline.Median, v.Baseline.Worst, fmt.Sprintf("%.3f", v.Ratio),
			fmt.Sprintf("%s (%+.0f%%)", v.Predicted.Median, float64(100*(v.Predicted.Median/v.Freeze.Median-1))),
			v.Total.Median, v.ColdStart, fmt.Sprintf("%s -> %s", v.RSSBefore, v.RSSAfter))
	}
	for _, v := range views {
		for _, note := range v.Notes {
			fmt.Fprintf(w, "note: %s, %d prefixes: %s\n", v.Daemon, v.Prefixes, note)
		}
	}
}
