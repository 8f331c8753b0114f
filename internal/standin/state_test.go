package standin

import (
	"os"
	"testing"
	"time"
)

// The sample is as the first release stored it, and is never made anew.
func TestFormat1StillOpens(t *testing.T) {
	state, err := os.ReadFile("testdata/format1.json")
	check(t, err)
	b := newBench(t)
	check(t, b.restore(b.now, state))
	b.wantTimers(
		timer("BFD", "10.0.0.2", time.Second, 3*time.Second, true, ""),
		timer("BGP", "10.0.0.2", 3*time.Second, 9*time.Second, false, ""),
		timer("OSPFv2", "1.1.1.2", 10*time.Second, 40*time.Second, true, ""))
}
