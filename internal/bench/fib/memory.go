package fib

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
)

// memoryOf runs f, and returns by how much it has grown the live heap, and by how
// much at most it grew the resident set.
func memoryOf(f func() error) (heap, peak uint64, err error) {
	heapBefore := liveHeap()
	const resetPeak = "5"
	if err := os.WriteFile("/proc/self/clear_refs", []byte(resetPeak), 0); err != nil {
		return 0, 0, fmt.Errorf("measure resident memory: %w", err)
	}
	peakBefore, err := peakResident()
	if err != nil {
		return 0, 0, err
	}
	if err := f(); err != nil {
		return 0, 0, err
	}
	peak, err = peakResident()
	heap = liveHeap()
	return heap - min(heap, heapBefore), peak - min(peak, peakBefore), err
}

func liveHeap() uint64 {
	// Pools let go only at the second collection.
	runtime.GC()
	debug.FreeOSMemory()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func peakResident() (uint64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes uint64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("read the peak of resident memory: %w", err)
	}
	return kibibytes << 10, nil
}
