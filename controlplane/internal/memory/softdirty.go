package memory

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
)

// Bits of an entry in /proc/PID/pagemap.
const (
	entrySoftDirty = 1 << 55
	entryExclusive = 1 << 56
	entrySwapped   = 1 << 62
	entryPresent   = 1 << 63
	entrySize      = 8
)

// softDirtyTracker reads and clears the kernel's soft-dirty bits, as CRIU's
// pre-dump does, but without infecting the process in every round.
type softDirtyTracker struct {
	pagemap *os.File
	cleared bool
	entries []byte
}

// probeSoftDirty relies on a newly written page being soft-dirty.
func probeSoftDirty() error {
	page, err := unix.Mmap(-1, 0, pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(page) }()
	page[0] = 1
	pagemap, err := os.Open("/proc/self/pagemap")
	if err != nil {
		return err
	}
	defer pagemap.Close()
	var entry [entrySize]byte
	if _, err := pagemap.ReadAt(entry[:], int64(uintptr(unsafe.Pointer(&page[0]))/pageSize*entrySize)); err != nil {
		return err
	}
	if binary.NativeEndian.Uint64(entry[:])&entrySoftDirty == 0 {
		return errors.New("the kernel has no soft-dirty page tracking")
	}
	return nil
}

func newSoftDirtyTracker(p *proc.Process) (tracker, error) {
	pagemap, err := os.Open(p.Path("pagemap"))
	if err != nil {
		return nil, err
	}
	return &softDirtyTracker{pagemap: pagemap, entries: make([]byte, 8192*entrySize)}, nil
}

func (t *softDirtyTracker) peek(areas Ranges) (changed, present Ranges, err error) {
	for _, area := range areas {
		var here Ranges
		for address := area.Start; address < area.End; {
			entries := t.entries[:min(uint64(len(t.entries)), (area.End-address)/pageSize*entrySize)]
			if _, err := t.pagemap.ReadAt(entries, int64(address/pageSize*entrySize)); errors.Is(err, io.EOF) {
				return nil, nil, unix.ESRCH
			} else if err != nil {
				return nil, nil, fmt.Errorf("read the page map: %w", err)
			}
			for ; len(entries) > 0; entries, address = entries[entrySize:], address+pageSize {
				entry := binary.NativeEndian.Uint64(entries)
				if entry&(entryPresent|entrySwapped) == 0 {
					continue
				}
				page := Range{address, address + pageSize}
				here = here.add(page)
				// A page that was freed and then read is the shared zero page:
				// it has changed, yet it is not soft-dirty.
				if !t.cleared || entry&entrySoftDirty != 0 || entry&(entryPresent|entryExclusive) == entryPresent {
					changed = changed.add(page)
				}
			}
		}
		present = append(present, here...)
	}
	return changed, present, nil
}

func (t *softDirtyTracker) advance(p *proc.Process, _ Ranges) (changed Ranges, err error) {
	// A write between reading the bits and clearing them would be lost, and so
	// would one to an area mapped since the caller looked.
	err = whileStopped(p, func(areas Ranges) (err error) {
		if changed, _, err = t.peek(areas); err != nil {
			return err
		}
		const clearSoftDirty = "4"
		err = os.WriteFile(p.Path("clear_refs"), []byte(clearSoftDirty), 0)
		t.cleared = t.cleared || err == nil
		return err
	})
	return changed, err
}

func (t *softDirtyTracker) close() { _ = t.pagemap.Close() }
