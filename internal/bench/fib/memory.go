package fib

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"time"
)

// memoryOf runs f, and returns by how much it has grown the live heap, and by how
// much at most it grew the process's own resident memory. A FIB that the process
// maps is the kernel's, and stays there without it.
func memoryOf(f func() error) (heap, peak uint64, err error) {
	heapBefore := liveHeap()
	before, err := resident()
	if err != nil {
		return 0, 0, err
	}
	done := make(chan error)
	go func() { done <- f() }()
	// The runtime takes far longer than this to give memory back.
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for running := true; running; {
		select {
		case failed := <-done:
			err, running = errors.Join(err, failed), false
		case <-tick.C:
		}
		now, failed := resident()
		peak, err = max(peak, now), cmp.Or(err, failed)
	}
	heap = liveHeap()
	return heap - min(heap, heapBefore), peak - min(peak, before), err
}

func liveHeap() uint64 {
	// Pools let go only at the second collection.
	runtime.GC()
	debug.FreeOSMemory()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func resident() (uint64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kibibytes uint64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("read the size of resident memory: %w", err)
	}
	return kibibytes << 10, nil
}
