package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/bitrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newMigrateCommand) }

func newMigrateCommand(a *app) *cobra.Command {
	var (
		request   vroomv1.MigrateRequest
		maxFreeze time.Duration
		bandwidth bitrate.Rate
		policy    policyFlags
	)
	cmd := &cobra.Command{
		Use:   "migrate ROUTER [--to HOST]",
		Short: "Move a running router to another host",
		Long: `Move a running router to another host.

Without --to, it picks the best host and shows why, and why not each other one.
With only --dataplane, the router stays and changes its data plane.

The router's agent does the work, so Ctrl-C or a closed terminal stops only the
display. Any failure before the commit leaves the router running where it was.`,
		Example: `  vroom migrate r1 --to h2
  vroom migrate r1 --to h2 --dry-run
  vroom migrate r1 --weights stretch=3,host_load=1
  vroom migrate r1 --to h2 --max-freeze 300ms --bandwidth 200M
  vroom migrate r1 --to h2 --pause-at cutover,eth1`,
		Args: exactly("ROUTER"),
		PreRunE: func(cmd *cobra.Command, args []string) error {
			request.Router, request.Bandwidth = args[0], uint64(bandwidth)
			if maxFreeze > 0 {
				request.MaxFreeze = durationpb.New(maxFreeze)
			}
			switch {
			case cmd.Flags().Changed("to") && request.GetTo() == "": // as from a variable that is not set
				return usagef("--to is empty; name a host, or leave it out to have one chosen")
			case request.GetTo()+request.GetDataplane() != "" && slices.ContainsFunc([]string{"inventory", "weights", "compare", "headroom", "allow-spof"}, cmd.Flags().Changed):
				return usagef("the inventory and the policy are for choosing a host, so they do not go with --to or --dataplane")
			case request.GetDataplane() != "" && request.GetDataplane() != "kernel" && request.GetDataplane() != "xdp":
				return usagef("--dataplane is kernel or xdp, not %q", request.GetDataplane())
			case cmd.Flags().Changed("max-freeze") && maxFreeze <= 0:
				return usagef("--max-freeze must be above zero")
			}
			return nil
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			if request.GetTo()+request.GetDataplane() == "" {
				return a.migrateToBest(ctx, c, &policy, &request)
			}
			return a.migrate(ctx, c, &request, nil)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&request.To, "to", "", "the target `host` (default: the best one)")
	flags.BoolVar(&request.KeepHome, "keep-home", false, "leave the router's home as it is, so that \"vroom restore\" brings it back")
	flags.StringVar(&request.Dataplane, "dataplane", "", "the `kind` of data plane on the target, kernel or xdp (default: as now)")
	flags.DurationVar(&maxFreeze, "max-freeze", 0, "the longest freeze to allow (default: what the protocol timers allow)")
	flags.Var(&bandwidth, "bandwidth", "cap migration traffic, in bits a second, such as 200M or 1Gbit")
	flags.BoolVar(&request.DryRun, "dry-run", false, "check, predict the freeze, and change nothing")
	flags.StringSliceVar(&request.PauseAt, "pause-at", nil,
		"wait for \"vroom resume\" at these `points`: before a phase, at frozen, restored or committed, or after a port has moved")
	policy.register(cmd)
	return a.reporting(cmd)
}

// migrate shows the progress of a migration, and then its result. The ranking
// is nil unless the target was chosen by it.
func (a *app) migrate(ctx context.Context, c *client.Client, request *vroomv1.MigrateRequest, ranking *fleet.Ranking) error {
	display := newProgress(a.stderr)
	record, err := c.Migrate(ctx, request, display.update)
	display.stop()
	switch {
	case record == nil && ctx.Err() != nil:
		return errors.New(`interrupted; "vroom get migrations" shows whether a migration is under way`)
	case record == nil:
		return err
	case record.GetResult() == vroomv1.Result_RESULT_RUNNING && ctx.Err() != nil:
		return fmt.Errorf("detached; the migration goes on, and until its commit \"vroom abort %s\" rolls it back", record.GetId())
	case record.GetResult() == vroomv1.Result_RESULT_RUNNING:
		return fmt.Errorf("%w; \"vroom get migrations\" shows what becomes of %s", err, record.GetId())
	}
	view := migrateView{viewMigration(record), ranking}
	return cmp.Or(a.report(view, view.summarize), err)
}

type migrateView struct {
	migrationView
	Ranking *fleet.Ranking `json:"ranking,omitempty"`
}
