package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func init() { register(newDeleteCommand) }

func newDeleteCommand(a *app) *cobra.Command {
	return group("delete", "Remove a router, or a host from etcd", newDeleteHost(a), &cobra.Command{
		Use:     "router NAME",
		Short:   "Stop a router, and remove its files and the cables to it",
		Example: "  vroom delete router r1",
		Args:    exactly("NAME"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			err := c.DeleteRouter(ctx, args[0])
			if _, partial := errors.AsType[*client.PartialError](err); partial {
				fmt.Fprintf(a.stderr, "warning: %v; if %s has cables there, delete it again later\n", err, args[0])
			} else if err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "router %s deleted\n", args[0])
			return err
		}),
	})
}
