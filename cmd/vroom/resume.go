package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func init() { register(newResumeCommand) }

func newResumeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "resume ID",
		Short:   "Continue a paused migration, or finish an unfinished one",
		Example: "  vroom get migrations\n  vroom resume ID",
		Args:    exactly("ID"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.Resume(ctx, args[0]); err != nil {
				return err
			}
			_, err := fmt.Fprintf(a.stdout, "migration %s resumed\n", args[0])
			return err
		}),
	}
}
