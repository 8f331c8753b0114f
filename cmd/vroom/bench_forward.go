package main

import (
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/bench/forward"
)

func newBenchForward(a *app) *cobra.Command {
	var (
		options = forward.Options{Progress: a.stderr}
		table   tableFlags
	)
	cmd := &cobra.Command{
		Use:   "forward",
		Short: "Measure how many packets one core forwards",
		Long: `Measure how many packets one core forwards.

Frames of 64 bytes go to an address in each prefix, in random order, through
plain Linux and through each data plane, to a sink that holds those addresses.
No packet can leave the benchmark's own namespaces.

  FORWARDER  lpm-trie is XDP that only looks up in the kernel's LPM trie, and
             xdp-nic the xdp data plane on a host with xdp_interfaces
  LINKS      direct: the forwarder alone; the others add the host's patch panel
  RATE       packets a second, of the time that generator and sink leave
  RATIO      rate / that of plain Linux
  GROSS      packets a second, with generator and sink on the same core
  GENERATOR  the share of that core which they take`,
		Example: `  vroom bench forward --prefixes table.txt.gz
  vroom bench forward --size 10k --runs 3 -o json`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			const least, most = 1000, 100_000_000
			if options.Runs < 1 || options.Packets < least || options.Packets > most {
				return usagef("it takes at least one run, of %d to %d packets", least, most)
			}
			if options.Table, err = table.table(a.stderr); err != nil {
				return err
			}
			results, err := forward.Run(cmd.Context(), options)
			if err != nil {
				return err
			}
			views := each(results, func(r forward.Result) forwardView {
				return forwardView{
					Forwarder: r.Forwarder, Links: r.Links, Prefixes: len(options.Table), Rate: toPacketRate(r.Rate), Ratio: r.Ratio,
					Rates: each(r.Rates, toPacketRate), Gross: toPacketRate(r.GrossRate), Generator: r.GeneratorShare, Notes: list(r.Notes),
				}
			})
			return a.report(views, func(w io.Writer) { printForwards(w, views) })
		},
	}
	table.register(cmd.Flags())
	cmd.Flags().IntVar(&options.Packets, "packets", 1_000_000, "the `count` of packets in a run")
	cmd.Flags().IntVar(&options.Runs, "runs", 5, "runs through each forwarder")
	return a.reporting(cmd)
}

type forwardView struct {
	Forwarder string       `json:"forwarder"`
	Links     string       `json:"links"`
	Prefixes  int          `json:"prefixes"`
	Rate      packetRate   `json:"rate_pps"`
	Ratio     float64      `json:"ratio"`
	Rates     []packetRate `json:"runs_pps"`
	Gross     packetRate   `json:"gross_pps"`
	Generator float64      `json:"generator_share"`
	Notes     []string     `json:"notes"`
}

// packetRate is packets a second: a number in JSON, and with its unit in text.
type packetRate int64

func toPacketRate(rate float64) packetRate { return packetRate(math.Round(rate)) }

func (r packetRate) String() string { return fmt.Sprintf("%.2f Mpps", float64(r)/1e6) }

func printForwards(w io.Writer, views []forwardView) {
	row(w, "FORWARDER", "LINKS", "RATE", "RATIO", "GROSS", "GENERATOR")
	for _, v := range views {
		row(w, v.Forwarder, v.Links, v.Rate, fmt.Sprintf("%.2f", v.Ratio), v.Gross, fmt.Sprintf("%.0f%%", 100*v.Generator))
	}
	for _, v := range views {
		for _, note := range v.Notes {
			fmt.Fprintf(w, "note: %s, %s: %s\n", v.Forwarder, v.Links, note)
		}
	}
}
