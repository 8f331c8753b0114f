// Package forward measures how many small packets one processor forwards
// through each data plane, against plain Linux with the same table.
//
//	generator ── forwarder ── sink                              direct
//	generator ── NIC ─ panel ─ forwarder ─ panel ─ NIC ── sink  attachments, pseudowire
//
// All of a path runs on one processor. What the generator and the sink cost is
// measured on a bare wire between them, and taken off.
package forward

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/vroom-net/vroom/internal/bench/rig"
)

// How a forwarder is joined to the generator and the sink.
const (
	direct      = "direct"
	attachments = "attachments"
	// In by an attachment, and out in GRE.
	pseudowire = "pseudowire"
)

// Options say what to measure.
type Options struct {
	Table []netip.Prefix
	// Each path carries Packets, Runs times.
	Packets, Runs int
	Progress      io.Writer
}

// Result is what was measured for one path.
type Result struct {
	Forwarder, Links string
	// Rate is the median of Rates, which are packets a second of the processor's
	// time that the generator and the sink left. Ratio compares it with Linux's.
	Rate, Ratio float64
	Rates       []float64
	// GrossRate is the median rate at which the sink got them.
	GrossRate float64
	// GeneratorShare is the part of the processor that generator and sink took.
	GeneratorShare float64
	// Notes are the data plane's fallbacks.
	Notes []string
}

// Run returns plain Linux's result first. It fails if any packet is lost.
func Run(ctx context.Context, options Options) (results []Result, err error) {
	var b bed
	defer func() { err = errors.Join(err, b.Close()) }()
	fmt.Fprintf(options.Progress, "filling each forwarder with %d prefixes\n", len(options.Table))
	if err := b.lay(ctx, options.Table); err != nil {
		return nil, err
	}

	// The paths take turns, so that a busy moment costs them all alike.
	costs := make([][]float64, len(b.paths))
	for run := range options.Runs {
		fmt.Fprintf(options.Progress, "run %d of %d\n", run+1, options.Runs)
		for i, p := range b.paths {
			took, err := b.carry(ctx, p, options.Packets)
			if err != nil {
				return nil, fmt.Errorf("through %s (%s): %w", p.forwarder, p.links, err)
			}
			costs[i] = append(costs[i], took.Seconds()/float64(options.Packets))
		}
	}

	generator := rig.Median(costs[0])
	for i := 1; i < len(b.paths); i++ {
		p, cost := b.paths[i], rig.Median(costs[i])
		r := Result{
			Forwarder: p.forwarder, Links: p.links, Rate: 1 / (cost - generator), GrossRate: 1 / cost,
			GeneratorShare: generator / cost, Notes: p.notes,
		}
		r.Ratio = r.Rate * (rig.Median(costs[1]) - generator)
		for _, cost := range costs[i] {
			r.Rates = append(r.Rates, 1/(cost-generator))
		}
		results = append(results, r)
	}
	return results, nil
}

func (b *bed) carry(ctx context.Context, p path, packets int) (time.Duration, error) {
	if p.choose != nil {
		if err := p.choose(); err != nil {
			return 0, err
		}
	}
	return b.traffic.send(ctx, p.ifindex, packets)
}
