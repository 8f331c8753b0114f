package test

import (
	"context"
	"flag"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestSharedUnderlay(t *testing.T) {
	const linkRate = 100e6
	b := bed.Up(t, "dumbbell", lab.Options{UnderlayRate: linkRate})
	neighbours := map[string]int{"r1": 4, "r3": 2}

	b.Run("90% load", func(b *bed.Bed) {
		const size, headers = 1400, 14 + 42
		rate := 0.9 * linkRate / 8 / (size + headers)
		plan := witness.Plan{Paths: []witness.Path{{A: pc1, B: pc2, Rate: int(rate), Size: size}}, Neighbours: neighbours}
		unnoticed(b, plan, validate.Steady, func(*witness.Witness) {
			load := meter(b, "h1")
			b.Move("r2", "h2")
			if share := load() / linkRate; share < 0.88 {
				b.T.Errorf("the link was only %.0f%% full", 100*share)
			}
		})
	})
	b.Run("bandwidth", func(b *bed.Bed) {
		const limit = 10e6
		load := meter(b, "h2")
		r := b.Begin(&vroomv1.MigrateRequest{Router: "r2", To: "h1", Bandwidth: limit}).End(done)
		if least := time.Duration(float64(r.GetSentBytes()*8) / limit * float64(time.Second)); least < time.Second {
			b.T.Errorf("%d bytes are too few to show a limit", r.GetSentBytes())
		}
		// The limit is on what agents send, and the link counts headers too.
		if rate := load(); rate > 1.1*limit {
			b.T.Errorf("h2 sent %.1f Mbit/s", rate/1e6)
		}
	})
}

// meter returns a function that says how many bits a second a host has sent.
func meter(b *bed.Bed, host string) func() float64 {
	start, before := time.Now(), sent(b, host)
	return func() float64 { return 8 * (sent(b, host) - before) / time.Since(start).Seconds() }
}

// sent counts the bytes that a host has put on the underlay.
func sent(b *bed.Bed, host string) (bytes float64) {
	b.T.Helper()
	_, err := fmt.Sscan(b.Sh(host, "cat /sys/class/net/underlay/statistics/tx_bytes"), &bytes)
	b.Must(err)
	return bytes
}

var packetRate = flag.Int("packet-rate", 0, "packets a second for TestDataplanesAtSpeed")

// r1 has an attachment and a pseudowire.
func TestDataplanes(t *testing.T) {
	throughAllPairs(bed.Up(t, "diamond", lab.Options{}), acrossDiamond)
}

func TestDataplanesAtSpeed(t *testing.T) {
	if *packetRate == 0 {
		t.Skip("this is a benchmark, and needs -packet-rate")
	}
	b := bed.Up(t, "testdata/single/single.clab.yml", lab.Options{Hosts: 4})
	// So that no run includes the copy of the image.
	b.Move("r1", "h4")
	plan := witness.Plan{Paths: []witness.Path{{A: pc1, B: pc2, Rate: *packetRate / 2, Batched: true}}}
	for _, pc := range []string{pc1.Node, pc2.Node} {
		b.Sh(pc, "ethtool -K eth1 tx-udp-segmentation off")
	}
	b.Run("at rest", func(b *bed.Bed) {
		unnoticed(b, plan, validate.Steady, func(w *witness.Witness) {
			logRate(b, w, func() { w.Hold(2 * time.Second) })
			// Batches that crossed the lab whole would prove nothing.
			var frames uint64
			probes := w.Sent()
			_, err := fmt.Sscan(b.Sh(pc1.Node, "cat /sys/class/net/eth1/statistics/rx_packets"), &frames)
			if b.Must(err); frames < probes/3 {
				b.T.Errorf("pc1 got its half of %d probes in %d frames", probes, frames)
			}
		})
	})
	throughAllPairs(b, plan)
}

// logRate logs the rate of probes during some work, and in its worst tenth of a
// second: a generator that made up for a stall has not held its rate.
func logRate(b *bed.Bed, w *witness.Witness, work func()) {
	b.T.Helper()
	meter := func() func() float64 {
		start, before := time.Now(), w.Sent()
		return func() float64 { return float64(w.Sent()-before) / time.Since(start).Seconds() }
	}
	ctx, stop := context.WithCancel(b.T.Context())
	defer stop()
	whole, worst := meter(), make(chan float64, 1)
	go func() {
		least := math.Inf(1)
		for ctx.Err() == nil {
			part := meter()
			time.Sleep(100 * time.Millisecond)
			least = min(least, part())
		}
		worst <- least
	}()
	work()
	mean := whole()
	stop()
	b.T.Logf("%.0f probes a second, and %.0f in the worst 100 ms", mean, <-worst)
}

// throughAllPairs moves r1 from each kind of data plane to each.
func throughAllPairs(b *bed.Bed, plan witness.Plan) {
	from := "kernel"
	for _, to := range []string{"kernel", "xdp", "xdp", "kernel"} {
		b.Run(from+" to "+to, func(b *bed.Bed) {
			unnoticed(b, plan, validate.Steady, func(w *witness.Witness) {
				request := away(b, "r1", "h1")
				request.Dataplane = to
				logRate(b, w, func() { b.Begin(request).End(done) })
			})
			if got := b.Router("r1").GetSpec().GetDataplane(); got != to {
				b.T.Errorf("the data plane is %s", got)
			}
		})
		from = to
	}
}
