// Package paper runs the experiments of section 4.6 of Yi Wang's dissertation
// again, and compares migration with what operators do without it.
package paper

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// Options say what to measure.
type Options struct {
	// Binary is the vroom program.
	Binary string
	// Experiments are some of those that Names lists.
	Experiments []string
	// Table supplies the prefixes, of IPv4 alone.
	Table []netip.Prefix
	// Most caps every table, and Runs replaces each experiment's own number of
	// migrations. Neither does unless it is above zero.
	Most, Runs int
	Progress   io.Writer
}

// largestTable is the most prefixes that an experiment takes.
const largestTable = 500_000

// Table reads the prefixes in a file or, if path is empty, generates them. Like
// the paper's, they are IPv4 alone.
func Table(path string) (table []netip.Prefix, err error) {
	if path == "" {
		table = bgpfeed.Generate(largestTable * 5 / 4) // some are IPv6
	} else if table, err = bgpfeed.ReadPrefixes(path); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(table, func(p netip.Prefix) bool { return !p.Addr().Is4() }), nil
}

// Results hold the rows of the experiments that ran.
type Results struct {
	Steps    []Step
	Loss     []Load
	Shared   []Load
	Backbone []Backbone
	Events   []Event
	Today    []Procedure
}

var experiments = []struct {
	name string
	run  func(*run, context.Context) error
}{
	{"steps", (*run).steps}, {"loss", (*run).loss}, {"shared", (*run).shared},
	{"core", (*run).core}, {"edge", (*run).edge}, {"today", (*run).today},
}

// Names lists the experiments, in the order in which they run.
func Names() (names []string) {
	for _, e := range experiments {
		names = append(names, e.name)
	}
	return names
}

// Run runs each experiment in a lab of its own. One that fails does not cost the
// others: it returns their results, and its own so far, beside the error.
func Run(ctx context.Context, options Options) (Results, error) {
	var results Results
	var errs []error
	for _, e := range experiments {
		if !slices.Contains(options.Experiments, e.name) {
			continue
		}
		r := &run{Options: options, name: e.name, results: &results}
		if err := errors.Join(e.run(r, ctx), r.close()); ctx.Err() != nil {
			return results, ctx.Err()
		} else if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", e.name, err))
		}
	}
	return results, errors.Join(errs...)
}

// capped is a size of table, or as much of it as there may be.
func (o Options) capped(size int) int {
	if o.Most > 0 {
		size = min(size, o.Most)
	}
	return min(size, len(o.Table))
}

func (o Options) sample(size int) []netip.Prefix { return bgpfeed.Sample(o.Table, o.capped(size)) }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
