package main

import (
	"io"
	"net/netip"

	"github.com/spf13/pflag"

	"github.com/vroom-net/vroom/internal/bench/freeze"
	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// tableFlags choose the routing table of a data-plane benchmark.
type tableFlags struct{ file, size string }

func (f *tableFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.file, "prefixes", "", "a `file`, perhaps gzipped, with a prefix on each line (default: a million generated ones)")
	flags.StringVar(&f.size, "size", "all", "the `count` of prefixes to take, from all over the table")
}

func (f *tableFlags) table(notes io.Writer) ([]netip.Prefix, error) {
	wanted, err := freeze.ParseSizes([]string{f.size})
	if err != nil {
		return nil, usageError{err}
	}
	if wanted[0] == 0 {
		return nil, usagef("there is nothing to measure without a prefix")
	}
	table, sizes, err := freeze.Table(f.file, wanted, notes)
	if err != nil {
		return nil, err
	}
	return bgpfeed.Sample(table, sizes[0]), nil
}
