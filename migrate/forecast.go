package migrate

import (
	"time"

	"github.com/vroom-net/vroom/controlplane"
)

// forecast predicts a freeze.
type forecast struct {
	// dump and restore are CRIU's time, which hardly depends on memory.
	dump, restore time.Duration
	// images is what CRIU's images will weigh on the wire.
	images float64
	// rate is that of the link to the target, in bytes a second.
	rate float64
	// residue guesses what pre-copy will leave over, until a round shows it.
	residue load
}

// load is memory to send: the time that it takes to read, pack and store, and
// its weight on the wire.
type load struct {
	work time.Duration
	wire float64
}

func newForecast(survey Survey, pace controlplane.Pace, rate float64, precopied bool) forecast {
	f := forecast{dump: pace.Dump * 2, restore: pace.Restore * 2, images: float64(survey.Mappings) * 2000, rate: rate}
	if !precopied {
		f.residue = load{work: time.Duration(survey.Memory) * 3, wire: float64(survey.Memory) / 3}
	}
	return f
}

func (f forecast) onWire(bytes float64) time.Duration {
	return time.Duration(bytes / f.rate * float64(time.Second))
}

// freeze predicts the freeze if last is the memory left to send. That goes
// beside the dump, and the images follow both.
func (f forecast) freeze(last load) time.Duration {
	return max(f.dump, last.work, f.onWire(last.wire)) + f.onWire(f.images) + f.restore
}
