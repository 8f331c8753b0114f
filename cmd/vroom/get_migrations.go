package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func newGetMigrations(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "migrations [ID]",
		Aliases: []string{"migration"},
		Short:   "List the migrations, oldest first, or show one with its verdict and timeline",
		Example: `  vroom get migrations
  vroom get migration tq0b3k-x7f2a`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return exactly("ID")(cmd, args)
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			records, err := c.Migrations(ctx)
			if err := a.tolerate(c, err); err != nil {
				return err
			}
			migrations := each(records, viewMigration)
			if len(args) == 0 {
				return a.report(migrations, func(w io.Writer) { printMigrations(w, migrations) })
			}
			i := slices.IndexFunc(migrations, func(m migrationView) bool { return m.ID == args[0] })
			if i < 0 {
				return fmt.Errorf(`there is no migration %s; "vroom get migrations" lists them`, args[0])
			}
			return a.report(migrations[i:i+1], migrations[i].describe)
		}),
	}
}

func printMigrations(w io.Writer, migrations []migrationView) {
	row(w, "ID", "ROUTER", "FROM", "TO", "STARTED", "FREEZE", "TOTAL", "VERDICT", "RESULT")
	for _, m := range migrations {
		row(w, m.ID, m.Router, m.From, m.To, m.Started.Local().Format(time.DateTime), m.Freeze.orNone(), m.Total.orNone(), m.Verdict.grade(), m.standing())
	}
}

// describe tells all that is on record.
func (m migrationView) describe(w io.Writer) {
	if m.Result == "running" || m.Result == "refused" {
		fmt.Fprintf(w, "%s from %s to %s (migration %s)\n", m.Router, m.From, m.To, m.ID)
	}
	m.summarize(w)
	if m.Result != "done" && m.Result != "feasible" {
		row(w, "  result", m.standing())
	}
	m.printTimeline(w)
	m.Verdict.printEvidence(w)
}
