// Package freeze measures how long a migration stops a router, against stock
// CRIU moving the same router over the same link.
package freeze

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/bench/rig"
	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/bitrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Options say what to measure.
type Options struct {
	// Binary is the vroom program.
	Binary string
	// Daemons are built-in images.
	Daemons []string
	Table   []netip.Prefix
	// Sizes are counts of prefixes, none above the table's.
	Sizes    []int
	Runs     int
	Underlay bitrate.Rate
	Progress io.Writer
}

// Samples hold one duration for each run.
type Samples []time.Duration

// Median is the middle sample, or the mean of the middle two.
func (s Samples) Median() time.Duration { return rig.Median(s) }

// Worst is the longest sample.
func (s Samples) Worst() time.Duration { return slices.Max(s) }

// Result is what was measured for one daemon and size.
type Result struct {
	Daemon   string
	Prefixes int
	// ColdStart runs from the router's start until its data plane has every prefix.
	ColdStart time.Duration
	// Predicted is what a dry run said before each migration.
	Freeze, Predicted, Total Samples
	// Baseline is the sum of Dump, Copy and Restore.
	Baseline, Dump, Copy, Restore Samples
	// CheckpointBytes is the size of stock CRIU's last dump.
	CheckpointBytes uint64
	// RSSBefore and RSSAfter are the higher of the two agents' peak resident
	// memory in bytes, before the first migration and after the last.
	RSSBefore, RSSAfter uint64
	// Notes are the fallbacks that were taken.
	Notes []string
}

func (r *Result) note(text string) {
	if !slices.Contains(r.Notes, text) {
		r.Notes = append(r.Notes, text)
	}
}

// Run measures each daemon at each size, in a lab of its own. A case that fails
// does not cost the others: it returns their results beside the error.
func Run(ctx context.Context, options Options) ([]Result, error) {
	var results []Result
	var errs []error
	for _, daemon := range options.Daemons {
		for _, size := range options.Sizes {
			result := Result{Daemon: daemon, Prefixes: size}
			if err := measure(ctx, options, &result); ctx.Err() != nil {
				return results, ctx.Err()
			} else if err != nil {
				errs = append(errs, fmt.Errorf("%s with %d prefixes: %w", daemon, size, err))
				continue
			}
			results = append(results, result)
		}
	}
	return results, errors.Join(errs...)
}

func measure(ctx context.Context, options Options, r *Result) (err error) {
	say := func(format string, args ...any) {
		fmt.Fprintf(options.Progress, "%s, %d prefixes: %s\n", r.Daemon, r.Prefixes, fmt.Sprintf(format, args...))
	}
	round := func(d time.Duration) time.Duration { return d.Round(time.Millisecond) }
	b, err := newBed(ctx, options, r.Daemon)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	prefixes := bgpfeed.Sample(options.Table, r.Prefixes)
	if r.ColdStart, err = b.fill(ctx, prefixes); err != nil {
		return err
	}
	say("cold start %v", round(r.ColdStart))

	if r.RSSBefore, err = b.peakRSS(); err != nil {
		return err
	}
	for run := range options.Runs {
		moved, err := b.migrate(ctx, r)
		if err != nil {
			return err
		}
		say("freeze %v (%s), predicted %v; total %v (%s)", round(r.Freeze[run]), breakdown(moved.GetFreezeSteps()),
			round(r.Predicted[run]), round(r.Total[run]), breakdown(moved.GetPhases()))
	}
	if r.RSSAfter, err = b.peakRSS(); err != nil {
		return err
	}
	if missing, err := feeder.Missing(ctx, b.lab, routerName, prefixes); err != nil {
		return err
	} else if len(missing) > 0 {
		return fmt.Errorf("the migrations lost %d prefixes, such as %s", len(missing), missing[0])
	}

	for run := range options.Runs {
		if err := b.moveStock(ctx, r); err != nil {
			return fmt.Errorf("stock CRIU: %w", err)
		}
		say("stock CRIU %v (dump %v, copy %v, restore %v)", round(r.Baseline[run]), round(r.Dump[run]), round(r.Copy[run]), round(r.Restore[run]))
	}
	// Had the session dropped, some run would have moved an empty table.
	return b.session.Err()
}

// migrate moves the router to the other host.
func (b *bed) migrate(ctx context.Context, r *Result) (*vroomv1.Migration, error) {
	dry, err := b.lab.Client().Migrate(ctx, &vroomv1.MigrateRequest{Router: routerName, To: b.spare, DryRun: true}, nil)
	if err != nil {
		return nil, err
	}
	moved, err := b.lab.Client().Migrate(ctx, &vroomv1.MigrateRequest{Router: routerName, To: b.spare}, nil)
	if err != nil {
		return nil, err
	}
	b.home, b.spare = b.spare, b.home
	r.Predicted = append(r.Predicted, dry.GetPredictedFreeze().AsDuration())
	r.Freeze = append(r.Freeze, moved.GetFreeze().AsDuration())
	r.Total = append(r.Total, moved.GetTotal().AsDuration())
	for _, note := range moved.GetNotes() {
		r.note(note)
	}
	return moved, b.session.Err()
}

func breakdown(steps []*vroomv1.Phase) string {
	parts := make([]string, len(steps))
	for i, step := range steps {
		parts[i] = fmt.Sprint(step.GetName(), " ", step.GetDuration().AsDuration().Round(time.Millisecond))
	}
	return strings.Join(parts, ", ")
}
