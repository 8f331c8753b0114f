package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func init() { register(newLogsCommand) }

func newLogsCommand(a *app) *cobra.Command {
	var follow bool
	cmd := &cobra.Command{
		Use:     "logs ROUTER",
		Short:   "Print what a router's daemons have logged",
		Example: "  vroom logs r1\n  vroom logs r1 -f",
		Args:    exactly("ROUTER"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			err := c.Logs(ctx, args[0], follow, a.stdout)
			// Ctrl-C is how following ends.
			if !follow || ctx.Err() == nil {
				return err
			}
			return nil
		}),
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing, also when the router moves")
	return cmd
}
