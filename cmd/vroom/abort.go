package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newAbortCommand) }

func newAbortCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "abort ID",
		Short:   "Roll back a migration that has not reached its commit",
		Example: "  vroom get migrations\n  vroom abort ID",
		Args:    exactly("ID"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.Abort(ctx, args[0]); err != nil {
				return err
			}
			m, err := c.WatchMigration(ctx, args[0], nil)
			if result := m.GetResult(); result != vroomv1.Result_RESULT_ROLLED_BACK && result != vroomv1.Result_RESULT_REFUSED {
				return cmp.Or(err, fmt.Errorf("migration %s ended before it could be aborted", args[0]))
			}
			_, err = fmt.Fprintf(a.stdout, "migration %s aborted; %s runs on %s\n", m.GetId(), m.GetRouter(), m.GetFrom())
			return err
		}),
	}
}
