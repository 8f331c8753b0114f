package migrate

import "time"

const (
	// queueTarget is the delay that bulk traffic may add to everybody else's.
	queueTarget = 2 * time.Millisecond
	// The smallest window queues for 5 ms where only 10 Mbit/s are to spare. The
	// largest fills 10 Gbit/s over 25 ms.
	smallestWindow, largestWindow = 4 * segment, 32 << 20
)

// window is how many bytes may be in flight. TCP alone would raise that until a
// queue overflowed, on the routers' packets as much as on ours. So, as in LEDBAT
// (RFC 6817), it follows the delay instead.
type window struct{ size int }

// sample is what TCP has seen, once a window's worth has been written.
type sample struct {
	roundTrip, shortest time.Duration
	// buffered is what is not yet acknowledged, sent or not.
	buffered int
}

func newWindow() window { return window{smallestWindow} }

func (w *window) adjust(s sample) {
	switch allowed := s.shortest + queueTarget; {
	case s.roundTrip > allowed:
		w.size = max(w.size/2, int(float64(w.size)*allowed.Seconds()/s.roundTrip.Seconds()))
	case s.buffered >= w.size/4: // a window that is not used has not been proved
		w.size += w.size / 4
	}
	w.size = min(max(w.size, smallestWindow), largestWindow)
}
