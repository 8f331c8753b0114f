package controlplane

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestMemoryIsFilledWhileTheClocksCatchUp(t *testing.T) {
	engine, c := testEngine(t, "write-protect"), start(t, routerSpec(t, "bird"), birdConf(minimalBIRD))
	restore, err := NewRestore(engine, routerSpec(t, "bird"), true)
	must(t, err)
	defer restore.Close()
	checkpoint, err := c.NewCheckpoint(engine, restore.Receive)
	must(t, err)
	defer checkpoint.Close()
	_, err = checkpoint.CopyFiles()
	must(t, err)
	_, err = checkpoint.CopyMemory()
	must(t, err)
	must(t, checkpoint.Arm(t.Context()))
	stop, err := checkpoint.Freeze(time.Second)
	must(t, err)
	defer checkpoint.Surrender()
	_, err = checkpoint.Dump(t.Context())
	must(t, err)
	moved, err := restore.Run(t.Context(), stop.Monotonic, stop.Boot, stop.Monotonic/2)
	must(t, err)
	defer func() { must(t, moved.Destroy()) }()

	patience, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_ = patience.Done() // makes its channel outside the bubble
	// The fake clock stands while Settle waits, so Resume is still in its own wait.
	synctest.Test(t, func(t *testing.T) {
		resumed := make(chan struct{})
		go func() {
			defer close(resumed)
			restore.Resume()
		}()
		if err := restore.Settle(patience); err != nil {
			t.Errorf("the daemon lacks memory until it runs: %v", err)
		}
		if restore.resumed {
			t.Error("the daemon ran before its clocks had caught up")
		}
		<-resumed
	})
}
