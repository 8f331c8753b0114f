package proc

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Clocks are the two clocks that a time namespace shifts.
type Clocks struct{ Monotonic, Boot time.Duration }

// Clocks returns the time as the process would read it now.
func (p *Process) Clocks() (Clocks, error) {
	theirs, err := clockOffsets(p.Path("timens_offsets"))
	if err != nil {
		return Clocks{}, err
	}
	ours, err := clockOffsets("/proc/self/timens_offsets")
	if err != nil {
		return Clocks{}, err
	}
	var monotonic, boot unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic) // cannot fail for these clocks
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot)
	return Clocks{
		Monotonic: time.Duration(monotonic.Nano()) - ours.Monotonic + theirs.Monotonic,
		Boot:      time.Duration(boot.Nano()) - ours.Boot + theirs.Boot,
	}, nil
}

func clockOffsets(path string) (Clocks, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Clocks{}, fmt.Errorf("read the clocks' offsets (does the kernel have time namespaces?): %w", err)
	}
	var offsets Clocks
	for line := range strings.Lines(string(text)) {
		var clock string
		var seconds, nanoseconds int64
		if _, err := fmt.Sscan(line, &clock, &seconds, &nanoseconds); err != nil {
			return Clocks{}, fmt.Errorf("%s: %w", path, err)
		}
		switch offset := time.Duration(seconds)*time.Second + time.Duration(nanoseconds); clock {
		case "monotonic":
			offsets.Monotonic = offset
		case "boottime":
			offsets.Boot = offset
		}
	}
	return offsets, nil
}
