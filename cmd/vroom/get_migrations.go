package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func newGetMigrations(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "migrations",
		Aliases: []string{"migration"},
		Short:   "List the migrations, oldest first",
		Example: "  vroom get migrations",
		Args:    exactly(),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			records, err := c.Migrations(ctx)
			if err := a.tolerate(c, err); err != nil {
				return err
			}
			migrations := each(records, viewMigration)
			return a.report(migrations, func(w io.Writer) {
				row(w, "ID", "ROUTER", "FROM", "TO", "STARTED", "FREEZE", "TOTAL", "RESULT")
				for _, m := range migrations {
					row(w, m.ID, m.Router, m.From, m.To, m.Started.Local().Format(time.DateTime), m.Freeze.orNone(), m.Total.orNone(), m.standing())
				}
			})
		}),
	}
}
