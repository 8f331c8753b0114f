package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/bitrate"
)

// moveFlags are those of the commands that carry out a plan.
type moveFlags struct {
	parallel  int
	maxFreeze time.Duration
	bandwidth bitrate.Rate
	dryRun    bool
}

func (m *moveFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&m.parallel, "parallel", 4, "the most migrations at once")
	flags.DurationVar(&m.maxFreeze, "max-freeze", 0, "the longest freeze to allow (default: what the protocol timers allow)")
	flags.Var(&m.bandwidth, "bandwidth", "cap each migration's traffic, in bits a second, such as 200M")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case m.parallel < 1:
			return usagef("--parallel must be at least 1")
		case flags.Changed("max-freeze") && m.maxFreeze <= 0:
			return usagef("--max-freeze must be above zero")
		}
		return nil
	}
}

func (m *moveFlags) registerDryRun(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&m.dryRun, "dry-run", false, "plan, have the agents check each move, and change nothing")
}

// policySource is the flags that name an inventory and override its policy.
type policySource interface {
	load(*app) (*fleet.Inventory, fleet.Options, error)
}

// openFleet returns one that shows the plan, and each move as it starts and ends.
func (a *app) openFleet(c *client.Client, policy policySource, m moveFlags) (*fleet.Live, fleet.Options, error) {
	inventory, options, err := policy.load(a)
	if err != nil {
		return nil, options, err
	}
	l, err := fleet.Open(c, inventory, fleet.Settings{
		Parallel: m.parallel, MaxFreeze: m.maxFreeze, Bandwidth: uint64(m.bandwidth), DryRun: m.dryRun,
		Notice: a.noticeOnce(),
		Planned: func(plan *fleet.Plan) {
			if a.format != "json" {
				_ = a.report(nil, func(w io.Writer) { printPlan(w, plan); fmt.Fprintln(w) }) // the result will fail too
			}
		},
		Started: func(m fleet.Move) { fmt.Fprintf(a.stderr, "moving %s from %s to %s\n", m.Router, m.From, m.To) },
		Ended: func(o fleet.Outcome) error {
			fmt.Fprintln(a.stderr, viewMove(o))
			return nil
		},
	})
	return l, options, err
}

// noticeOnce prints each sentence once, though several snapshots may say it.
func (a *app) noticeOnce() func(string) {
	said := map[string]bool{}
	return func(sentence string) {
		if !said[sentence] {
			said[sentence] = true
			fmt.Fprintln(a.stderr, sentence)
		}
	}
}

type moveView struct {
	fleet.Move
	State     string         `json:"state"`
	Migration *migrationView `json:"migration,omitempty"`
}

func viewMove(o fleet.Outcome) moveView {
	view := moveView{Move: o.Move, State: string(o.State)}
	if o.Migration != nil {
		view.Migration = new(viewMigration(o.Migration))
	}
	return view
}

func (v moveView) String() string {
	m := v.Migration
	switch {
	case m == nil:
		return fmt.Sprintf("%s could not start for %s", v.Router, v.To)
	case v.State != "done":
		return fmt.Sprintf("%s to %s: %s (migration %s)", v.Router, v.To, m.standing(), m.ID) + m.verdictUnlessGood()
	}
	text := fmt.Sprintf("%s is on %s: frozen for %s, %s in all (migration %s)", v.Router, v.To, m.Freeze, m.Total, m.ID) + m.verdictUnlessGood()
	for _, note := range m.Notes {
		text += "\n  note: " + note
	}
	return text
}

// verdictUnlessGood is a further line, or nothing.
func (m migrationView) verdictUnlessGood() string {
	if !m.judged() || m.Verdict.Grade == "good" {
		return ""
	}
	return fmt.Sprintf("\n  verdict: %s: %s", m.Verdict.Grade, m.Verdict.Summary)
}

// movesView is the result of a command that carries out a plan.
type movesView struct {
	// Result is "done", "feasible" after a dry run, "blocked" or "stopped".
	Result  string              `json:"result"`
	Error   string              `json:"error,omitempty"`
	Blocked *fleet.BlockedError `json:"blocked,omitempty"`
	Plan    *fleet.Plan         `json:"plan,omitempty"`
	Moves   []moveView          `json:"moves"`
	// Hosts are those of a drain that has ended.
	Hosts []drainedView `json:"hosts,omitempty"`
}

// reportMoves prints what has become of a plan. done ends the text of one that
// has been carried out.
func (a *app) reportMoves(ctx context.Context, m moveFlags, report *fleet.Report, hosts []fleet.Drained, failure error, done func(w io.Writer, moves int)) error {
	view := movesView{Result: "done", Moves: []moveView{}, Hosts: each(hosts, viewDrained)}
	view.Blocked, _ = errors.AsType[*fleet.BlockedError](failure)
	switch {
	case view.Blocked != nil:
		view.Result = "blocked"
	case report == nil:
		return failure
	case failure != nil && ctx.Err() != nil:
		// Not wrapped, or the one word "interrupted" would be all that is said.
		view.Result, failure = "stopped", fmt.Errorf("interrupted with %d of %d moves done; the agents finish those under way, and the same command goes on from there",
			report.Count("done"), len(report.Moves))
	case failure != nil:
		view.Result = "stopped"
	case m.dryRun:
		view.Result = "feasible"
	}
	if report != nil {
		view.Plan, view.Moves = report.Plan, each(report.Moves, viewMove)
	}
	if failure != nil {
		view.Error = failure.Error()
	}
	return cmp.Or(failure, a.report(view, func(w io.Writer) {
		switch view.Result {
		case "done":
			done(w, len(view.Moves))
		case "feasible":
			fmt.Fprintln(w, "This was a dry run, and nothing was changed.")
		case "stopped":
			row(w, "ROUTER", "FROM", "TO", "STATE")
			for _, move := range view.Moves {
				row(w, move.Router, move.From, move.To, move.State)
			}
		}
		for _, host := range view.Hosts {
			host.print(w, m.dryRun)
		}
	}))
}

func countMoves(n int) string {
	if n == 1 {
		return "1 move"
	}
	return fmt.Sprint(n, " moves")
}
