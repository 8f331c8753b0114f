package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/watch"
)

func init() { register(newWatchCommand) }

type watchFlags struct {
	watch.Options
	all      bool
	bmp      string
	duration time.Duration
	percent  float64
}

func newWatchCommand(a *app) *cobra.Command {
	var f watchFlags
	cmd := &cobra.Command{
		Use:   "watch [ROUTER]...",
		Short: "Report routing disruptions as they happen",
		Long: `Report routing disruptions as they happen, one a line.

A disruption is reported once its routes have been still for the quiet period.
A quiet network prints nothing, and so does a good migration. At the end, what
has not yet settled is reported as it stands.

All routers are watched, unless some are named, or --bmp or --mrt is given.`,
		Example: `  vroom watch
  vroom watch r1 r2 --for 10m --quiet-period 5s -o json
  vroom watch --all --bmp 11019 --traffic prefixes.csv
  vroom watch --mrt rib.bz2 --mrt updates.gz`,
		RunE: func(cmd *cobra.Command, routers []string) error {
			if err := f.check(cmd, routers); err != nil {
				return err
			}
			if len(routers) == 0 && !f.all && (f.bmp != "" || len(f.MRT) > 0) {
				return a.watch(cmd.Context(), f)
			}
			return a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
				f.Client, f.Routers = c, routers
				return a.watch(ctx, f)
			})(cmd, routers)
		},
	}
	flags := cmd.Flags()
	flags.DurationVar(&f.duration, "for", 0, "end after this long (default: at Ctrl-C)")
	flags.DurationVar(&f.QuietPeriod, "quiet-period", watch.DefaultQuietPeriod, "how long a prefix must be still for its changes to be over")
	flags.DurationVar(&f.FlapAfter, "flap-after", watch.DefaultFlapAfter, "how long a prefix may keep changing before it counts as flapping")
	flags.DurationVar(&f.ClusterWindow, "cluster-window", 0, "how far apart the changes of one report may start (default: 1m, or the quiet period if shorter)")
	flags.Float64Var(&f.percent, "threshold", 100*watch.DefaultThreshold, "report disruptions of at least this `percent` of the traffic")
	flags.StringVar(&f.TrafficFile, "traffic", "", "a CSV `file` of prefixes and their traffic (default: all prefixes weigh the same)")
	flags.StringVar(&f.bmp, "bmp", "", "take BMP at this `[address:]port`; on loopback unless an address is given")
	flags.StringArrayVar(&f.MRT, "mrt", nil, "replay this MRT `file`, or the files that match this pattern; may be repeated")
	flags.BoolVar(&f.all, "all", false, "watch all routers, beside --bmp or --mrt")
	return a.reporting(cmd)
}

func (f *watchFlags) check(cmd *cobra.Command, routers []string) (err error) {
	for _, name := range []string{"for", "quiet-period", "flap-after", "cluster-window"} {
		if d, _ := cmd.Flags().GetDuration(name); d <= 0 && cmd.Flags().Changed(name) {
			return usagef("--%s must be longer than zero", name)
		}
	}
	switch {
	case f.FlapAfter <= f.QuietPeriod:
		return usagef("--flap-after (%s) must be longer than --quiet-period (%s)", f.FlapAfter, f.QuietPeriod)
	case !(f.percent >= 0 && f.percent <= 100):
		return usagef("--threshold is a percentage, from 0 to 100")
	case f.all && len(routers) > 0:
		return usagef("name routers or give --all, not both")
	}
	if f.Threshold = f.percent / 100; f.percent == 0 {
		f.Threshold = -1
	}
	if f.bmp != "" {
		if f.bmp, err = onLoopback(f.bmp); err != nil {
			return usagef("--bmp takes a port, or an address and a port such as 192.0.2.1:11019")
		}
	}
	f.MRT = expandPatterns(f.MRT)
	return nil
}

// onLoopback completes an address that is only a port.
func onLoopback(address string) (string, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), err
}

// expandPatterns keeps a name that matches nothing, for its error to tell.
func expandPatterns(patterns []string) (paths []string) {
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(pattern)
		if len(matches) == 0 {
			matches = []string{pattern}
		}
		paths = append(paths, matches...)
	}
	return paths
}

func (a *app) watch(ctx context.Context, f watchFlags) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if f.duration > 0 {
		defer time.AfterFunc(f.duration, stop).Stop()
	}
	if f.bmp != "" {
		if f.BMP, err = new(net.ListenConfig).Listen(ctx, "tcp", f.bmp); err != nil {
			return fmt.Errorf("cannot take BMP: %w", err)
		}
		fmt.Fprintln(a.stderr, "taking BMP at", f.BMP.Addr())
	}
	f.Notice = func(err error) { fmt.Fprintln(a.stderr, "warning:", err) }
	f.Ready = func(routers int) { fmt.Fprintln(a.stderr, "routers watched:", routers) }
	var unwritten error
	err = watch.Run(ctx, f.Options, func(r watch.Report) {
		if unwritten = cmp.Or(unwritten, a.printReport(r)); unwritten != nil {
			stop()
		}
	})
	return cmp.Or(unwritten, err)
}

func (a *app) printReport(r watch.Report) error {
	if a.format == "json" {
		return json.NewEncoder(a.stdout).Encode(struct {
			watch.Report
			Duration millis `json:"duration_ms"`
		}{r, toMillis(r.End.Sub(r.Start))})
	}
	_, err := fmt.Fprintf(a.stdout, "%s  %-17s  %s\n", r.Start.Format(time.RFC3339), r.Category, r.Summary)
	return err
}
