package migrate

import (
	"time"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// What a router costs CRIU, in units of the host's Pace, so that the figures
// hold on a slower or busier host. They are fitted to BIRD, and to FRR with four
// to nine daemons and up to a million routes.
const (
	dumpFixed, dumpPerMapping       = 0.5, 1.0 / 230
	restoreFixed, restorePerMapping = 0.7, 1.0 / 420
	// The kernel walks the page tables, though no page is read.
	dumpPerGigabyte = 1.2
	// Stopping the daemons, the commit, and the calls between the hosts.
	handshakes = 0.4
	// Where memory is not pre-copied, CRIU also reads and writes all of it.
	copyPerGigabyte = 40
)

const (
	// imageBytesPerMapping is mostly libraries' relocated data, compressed.
	imageBytesPerMapping = 2000
	// compression is what routing tables shrink by on the wire.
	compression = 3
)

// forecast predicts a freeze.
type forecast struct {
	dump, restore, handshakes time.Duration
	// images is what CRIU's images will weigh on the wire.
	images float64
	// rate is that of the link to the target, in bytes a second.
	rate float64
	// leeway is how much of a restore the daemons' own timers can stand to see.
	leeway time.Duration
}

// load is pre-copied memory that is left to send: the time that it takes to
// read, pack and store, and its weight on the wire.
type load struct {
	work time.Duration
	wire float64
}

func newForecast(router Survey, pace controlplane.Pace, rate float64, precopied bool) forecast {
	mappings, gigabytes := float64(router.Mappings), float64(router.Memory)/1e9
	dump := dumpFixed + dumpPerMapping*mappings + dumpPerGigabyte*gigabytes
	restore := restoreFixed + restorePerMapping*mappings
	images := imageBytesPerMapping * mappings
	if !precopied {
		dump += copyPerGigabyte * gigabytes
		restore += copyPerGigabyte * gigabytes
		images += float64(router.Memory) / compression
	}
	f := forecast{
		dump: times(dump, pace.Dump), restore: times(restore, pace.Restore), handshakes: times(handshakes, pace.Dump),
		images: images, rate: rate, leeway: time.Hour,
	}
	for _, t := range router.Timers {
		f.leeway = min(f.leeway, margin(t)/3)
	}
	return f
}

func times(n float64, d time.Duration) time.Duration { return time.Duration(n * float64(d)) }

func (f forecast) onWire(bytes float64) time.Duration { return times(bytes/f.rate, time.Second) }

// freeze predicts the freeze if last is the memory left to send. That and the
// images cross the link while CRIU dumps.
func (f forecast) freeze(last load) time.Duration {
	return max(f.dump, last.work, f.onWire(f.images+last.wire)) + max(f.restore, f.lead(f.restore)) + f.handshakes
}

// lead is how far to set the daemons' clocks back for a restore that is expected
// to take so long. They cannot run until their clocks have caught up, so too much
// lengthens the freeze. With too little they see the rest of the restore as their
// neighbours' silence, so tight timers get room for one three times as slow.
func (f forecast) lead(restore time.Duration) time.Duration {
	return max(restore*2/3, 3*restore-f.leeway)
}

// restoreAfter corrects the restore's time by how the dump has gone.
func (f forecast) restoreAfter(dump *pb.Transfer) time.Duration {
	expected := max(f.dump, f.onWire(float64(dump.GetSentBytes())))
	return times(max(1, dump.GetDuration().AsDuration().Seconds()/expected.Seconds()), f.restore)
}
