package migrate

import (
	"math/rand/v2"
	"testing"
	"time"
)

// Whatever the path, the window comes to fill it, and never queues much.
func TestWindowFillsAPathWithoutFillingItsQueue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		bytesPerSecond := 12.5e6 * (1 + 99*random.Float64())
		delay := time.Duration(random.Int64N(int64(20 * time.Millisecond)))
		w := newWindow()
		for round := range 100 {
			roundTrip := max(delay, time.Duration(float64(w.size)/bytesPerSecond*float64(time.Second)))
			if queued := roundTrip - delay; queued > delay/4+3*queueTarget/2 {
				t.Fatalf("%.0f B/s over %v: %v are queued", bytesPerSecond, delay, queued)
			}
			if rate := float64(w.size) / roundTrip.Seconds(); round > 50 && rate < 0.99*bytesPerSecond {
				t.Fatalf("%.0f B/s over %v: only %.0f are used", bytesPerSecond, delay, rate)
			}
			w.adjust(sample{roundTrip: roundTrip, shortest: delay, buffered: w.size})
		}
	}
}

func TestAnIdleWindowDoesNotGrow(t *testing.T) {
	w := newWindow()
	if w.adjust(sample{roundTrip: time.Millisecond, shortest: time.Millisecond, buffered: 100}); w != newWindow() {
		t.Errorf("it is %d bytes", w.size)
	}
}
