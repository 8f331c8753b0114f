// Package fib measures how routes get into each data plane: a whole table,
// against one netlink.RouteAdd call for each route, and one change at a time.
package fib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/vroom-net/vroom/internal/bench/rig"
	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// Options say what to measure.
type Options struct {
	Table    []netip.Prefix
	Runs     int
	Progress io.Writer
}

// Result is what was measured for one data plane and size.
type Result struct {
	Dataplane string
	Prefixes  int
	// Baseline adds the routes to a namespace, with one RouteAdd for each.
	Baseline time.Duration
	// Install takes them from the hypervisor to an empty data plane.
	Install time.Duration
	// Clone takes them, as a migration does, over gRPC to an empty namespace and
	// from there to its data plane. Verify then reads both back.
	Clone, Verify time.Duration
	// Change is the median time from a request to the kernel to change one route
	// until the data plane has applied that.
	Change time.Duration
	// Heap is what the hypervisor and the data plane keep on the Go heap, in bytes.
	// Peak is the most by which they made the process's own resident memory grow.
	Heap, Peak uint64
}

// sizes are a thousand prefixes, a tenth of the table and all of it.
func sizes(table int) []int {
	var list []int
	for _, size := range []int{1000, table / 10} {
		if size > 0 && size < table && (len(list) == 0 || size > list[0]) {
			list = append(list, size)
		}
	}
	return append(list, table)
}

// Run returns the medians of the runs, by data plane and then by size.
func Run(ctx context.Context, options Options) ([]Result, error) {
	var tables [][]netip.Prefix
	for _, size := range sizes(len(options.Table)) {
		tables = append(tables, bgpfeed.Sample(options.Table, size))
	}
	var runs [][]Result
	for run := range options.Runs {
		b := bed{say: func(format string, args ...any) {
			fmt.Fprintf(options.Progress, "run %d of %d: %s\n", run+1, options.Runs, fmt.Sprintf(format, args...))
		}}
		results, err := b.measure(ctx, tables)
		if err := errors.Join(err, b.Close()); err != nil {
			return nil, err
		}
		runs = append(runs, results)
	}

	medians := make([]Result, len(runs[0]))
	for i, r := range runs[0] {
		medians[i] = Result{
			Dataplane: r.Dataplane, Prefixes: r.Prefixes,
			Baseline: median(runs, i, func(r Result) time.Duration { return r.Baseline }),
			Install:  median(runs, i, func(r Result) time.Duration { return r.Install }),
			Clone:    median(runs, i, func(r Result) time.Duration { return r.Clone }),
			Verify:   median(runs, i, func(r Result) time.Duration { return r.Verify }),
			Change:   median(runs, i, func(r Result) time.Duration { return r.Change }),
			Heap:     median(runs, i, func(r Result) uint64 { return r.Heap }),
			Peak:     median(runs, i, func(r Result) uint64 { return r.Peak }),
		}
	}
	return medians, nil
}

func median[T time.Duration | uint64](runs [][]Result, i int, field func(Result) T) T {
	var values []T
	for _, results := range runs {
		values = append(values, field(results[i]))
	}
	return rig.Median(values)
}
