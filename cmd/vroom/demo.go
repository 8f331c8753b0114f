package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/demo"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newDemoCommand) }

func newDemoCommand(a *app) *cobra.Command {
	d := demo.Demo{
		Progress: a.stderr,
		Migrate: func(ctx context.Context, c *client.Client, request *vroomv1.MigrateRequest) (*vroomv1.Migration, error) {
			display := newProgress(a.stderr)
			defer display.stop()
			return c.Migrate(ctx, request, display.update)
		},
	}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Move a router under traffic in a lab, and show what was noticed",
		Long: `Bring the diamond lab up, move its middle router under traffic, show what the
traffic and the neighbours saw, and take the lab down. It needs root.`,
		Example: "  vroom demo",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := checkDataplane(d.Dataplane); err != nil {
				return err
			}
			if d.Binary, err = os.Executable(); err != nil {
				return err
			}
			report, err := d.Run(cmd.Context())
			if err != nil {
				return err
			}
			view := viewDemo(report)
			if err := a.report(view, view.print); err != nil || report.Unnoticed() {
				return err
			}
			return errors.New("the migration did not go unnoticed")
		},
	}
	cmd.Flags().StringVar(&d.Dataplane, "dataplane", "kernel", "the routers' `kind` of data plane, kernel or xdp")
	return a.reporting(cmd)
}

type demoView struct {
	Migration  migrationView       `json:"migration"`
	Probes     []demoProbesView    `json:"probes"`
	Stream     demoStreamView      `json:"stream"`
	Neighbours []demoNeighbourView `json:"neighbours"`
}

type demoProbesView struct {
	From       string `json:"from"`
	To         string `json:"to"`
	Sent       uint64 `json:"sent"`
	Lost       uint64 `json:"lost"`
	Duplicated uint64 `json:"duplicated"`
	Reordered  uint64 `json:"reordered"`
	MaxDelay   millis `json:"max_delay_ms"`
}

type demoStreamView struct {
	Bytes  size `json:"bytes"`
	Intact bool `json:"intact"`
}

type demoNeighbourView struct {
	Router       string `json:"router"`
	Protocol     string `json:"protocol"`
	Peer         string `json:"peer"`
	State        string `json:"state"`
	StateChanges int    `json:"state_changes"`
}

func viewDemo(r demo.Report) demoView {
	return demoView{
		Migration: viewMigration(r.Migration),
		Probes: each(r.Flows, func(f demo.Flow) demoProbesView {
			return demoProbesView{f.From, f.To, f.Sent, f.Lost + f.Overflowed, f.Duplicated, f.Reordered, toMillis(f.MaxDelay)}
		}),
		Stream: demoStreamView{size(r.Stream.Sent), r.Stream.Whole()},
		Neighbours: each(r.Sessions, func(s demo.Session) demoNeighbourView {
			return demoNeighbourView{s.Neighbour, s.Protocol, s.Peer, s.State, s.Changes}
		}),
	}
}

func (v demoView) print(w io.Writer) {
	fmt.Fprintln(w)
	v.Migration.summarize(w)
	fmt.Fprintln(w)
	row(w, "PROBES", "SENT", "LOST", "DUPLICATED", "REORDERED", "MAX DELAY")
	for _, p := range v.Probes {
		row(w, p.From+" to "+p.To, p.Sent, p.Lost, p.Duplicated, p.Reordered, p.MaxDelay)
	}
	verdict := "differs"
	if v.Stream.Intact {
		verdict = "matches"
	}
	fmt.Fprintf(w, "\nTCP stream: %s, and its SHA-256 %s\n\n", v.Stream.Bytes, verdict)
	row(w, "NEIGHBOUR", "PROTOCOL", "PEER", "STATE", "STATE CHANGES")
	for _, n := range v.Neighbours {
		row(w, n.Router, n.Protocol, n.Peer, n.State, n.StateChanges)
	}
}
