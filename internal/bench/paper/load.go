package paper

import (
	"cmp"
	"context"
	"time"

	"github.com/vroom-net/vroom/internal/bench/freeze"
	"github.com/vroom-net/vroom/internal/bitrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Load is traffic at one rate, without and with migrations: section 4.6.3.
type Load struct {
	Dataplane string
	Prefixes  int
	// Rate is the packets a second that were asked for each way, and Size theirs.
	Rate, Size int
	// LinkRate is what they take of a shared link, if they cross one.
	LinkRate        bitrate.Rate
	Resting, Moving Traffic
	// Freeze and Total are medians.
	Freeze, Total time.Duration
	// Paper is what the paper found, in a few words.
	Paper string
}

// restTime is how long traffic is measured without a migration.
const restTime = 2 * time.Second

// loss sends small packets through the router that moves, over links that the
// migration does not use. xdp stands in for the paper's hardware.
func (r *run) loss(ctx context.Context) error {
	if err := r.upSmall(ctx); err != nil {
		return err
	}
	dataplane := "kernel"
	for _, load := range []Load{
		{Dataplane: "kernel", Rate: 1000, Paper: "no loss"},
		{Dataplane: "kernel", Rate: 5000, Paper: "no loss, delay up to +3.7%"},
		{Dataplane: "kernel", Rate: 25_000, Paper: "no loss, delay below +0.4%"},
		{Dataplane: "kernel", Rate: 30_000, Paper: "no loss"},
		{Dataplane: "xdp", Rate: 91_000, Paper: "no loss or delay, on a NetFPGA"},
	} {
		if load.Dataplane != dataplane {
			if _, err := r.migrate(ctx, &vroomv1.MigrateRequest{Dataplane: load.Dataplane}, nil); err != nil {
				return err
			}
			dataplane = load.Dataplane
		}
		load.Size = 64
		if err := r.measureLoad(ctx, &load, pc(1), pc(2), cmp.Or(r.Runs, 3)); err != nil {
			return err
		}
		r.results.Loss = append(r.results.Loss, load)
	}
	return nil
}

// shared moves a large router over a link that others' traffic nearly fills.
func (r *run) shared(ctx context.Context) error {
	if err := r.upSmall(ctx); err != nil {
		return err
	}
	prefixes := r.sample(250_000)
	if err := r.feed(ctx, prefixes); err != nil {
		return err
	}
	// One machine cannot send, forward and receive a gigabit of smaller packets.
	const size = 9000
	for _, load := range []Load{ // Table 4.3
		{LinkRate: 500 * bitrate.Mbit, Paper: "0% at rest, 0% moving"},
		{LinkRate: 600 * bitrate.Mbit, Paper: "0% at rest, 0% moving"},
		{LinkRate: 700 * bitrate.Mbit, Paper: "0% at rest, 0.04% moving"},
		{LinkRate: 800 * bitrate.Mbit, Paper: "0% at rest, 0.14% moving"},
		{LinkRate: 900 * bitrate.Mbit, Paper: "0.09% at rest, 0.29% moving"},
	} {
		load.Dataplane, load.Prefixes, load.Size, load.Rate = "kernel", len(prefixes), size, int(load.LinkRate)/8/onLink(size)
		if err := r.measureLoad(ctx, &load, pc(3), pc(4), cmp.Or(r.Runs, 1)); err != nil {
			return err
		}
		r.results.Shared = append(r.results.Shared, load)
	}
	return nil
}

// onLink is the size of a packet's frame in a pseudowire.
func onLink(size int) int {
	const ethernet = 14
	return ethernet + tunnel.Overhead + size
}

// Achieved is what the probes really took of the link, while the router moved.
func (l Load) Achieved() bitrate.Rate {
	return bitrate.Rate(l.Moving.PerSecond * float64(8*onLink(l.Size)))
}

func (r *run) measureLoad(ctx context.Context, load *Load, a, b end, runs int) error {
	r.say("%d packets of %d bytes a second", load.Rate, load.Size)
	paths := []path{{a, b, load.Rate, load.Size}}
	resting, err := r.under(ctx, paths, func() error { return rest(ctx, restTime) })
	if err != nil {
		return err
	}
	var freezes, totals freeze.Samples
	moving, err := r.under(ctx, paths, func() error {
		for range runs {
			m, err := r.migrate(ctx, nil, nil)
			if err != nil {
				return err
			}
			freezes, totals = append(freezes, m.GetFreeze().AsDuration()), append(totals, m.GetTotal().AsDuration())
		}
		return nil
	})
	if err != nil {
		return err
	}
	load.Resting, load.Moving, load.Freeze, load.Total = resting[0], moving[0], freezes.Median(), totals.Median()
	return nil
}
