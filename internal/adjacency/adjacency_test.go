package adjacency

import (
	"testing"
	"time"
)

func TestASessionThatWasMadeAgainHasChanged(t *testing.T) {
	reading := func(at float64, uptime time.Duration) Reading {
		return Reading{from: at, to: at + 0.2, Sessions: []Session{{Protocol: "OSPFv2", State: "Full", Up: true, Changes: 5, Uptime: uptime}}}
	}
	before := reading(100, 3*time.Second)
	for uptime, want := range map[time.Duration]int{13 * time.Second: 0, 12 * time.Second: 0, 9 * time.Second: 1, 0: 1} {
		if got := reading(110, uptime).Since(before); got[0].Changes != want {
			t.Errorf("ten seconds later, an uptime of %v shows %d changes", uptime, got[0].Changes)
		}
	}
}
