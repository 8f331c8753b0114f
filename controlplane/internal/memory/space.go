package memory

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"sort"

	"golang.org/x/sys/unix"
)

const (
	// faultWindow is filled around a fault, and fillStep between two looks for
	// faults: it bounds how long a daemon waits for a page.
	faultWindow = 4 * pageSize
	fillStep    = 64 * pageSize
)

// extent is pages that a process is still owed. They lie in the store at the
// address that they had on the source, which mremap does not change.
type extent struct {
	Range
	stored uint64
}

func (e extent) within(r Range) extent {
	start := max(e.Start, r.Start)
	return extent{Range{start, min(e.End, r.End)}, e.stored + start - e.Start}
}

// space is one restored address space.
type space struct {
	uffd  uffd
	store *sharedStore
	owed  []extent // in order
}

// sharedStore is the file of one process, and of the children that it forks
// before it is whole.
type sharedStore struct {
	*os.File
	users int
}

// first returns the index of the first extent that ends after address.
func (s *space) first(address uint64) int {
	return sort.Search(len(s.owed), func(i int) bool { return s.owed[i].End > address })
}

// take removes r from what is owed, and returns the extents removed.
func (s *space) take(r Range) []extent {
	var taken, kept []extent
	from := s.first(r.Start)
	to := from
	for ; to < len(s.owed) && s.owed[to].Start < r.End; to++ {
		e := s.owed[to]
		taken = append(taken, e.within(r))
		if e.Start < r.Start {
			kept = append(kept, e.within(Range{e.Start, r.Start}))
		}
		if e.End > r.End {
			kept = append(kept, e.within(Range{r.End, e.End}))
		}
	}
	if from == 0 && len(kept) == 0 {
		s.owed = s.owed[to:] // the common case, which must not shift the rest
	} else {
		s.owed = slices.Replace(s.owed, from, to, kept...)
	}
	return taken
}

func (s *space) move(from, to, length uint64) {
	moved := s.take(Range{from, from + length})
	s.take(Range{to, to + length})
	for _, e := range moved {
		s.owed = append(s.owed, extent{Range{e.Start - from + to, e.End - from + to}, e.stored})
	}
	slices.SortFunc(s.owed, func(a, b extent) int { return cmp.Compare(a.Start, b.Start) })
}

func (s *space) fork(u uffd) *space {
	s.store.users++
	return &space{uffd: u, store: s.store, owed: slices.Clone(s.owed)}
}

// deliver copies the start of e into the process, and returns how many bytes
// of it need no further thought. Zero means that an event must be read first.
func (s *space) deliver(e extent, buffer []byte) (uint64, error) {
	data := buffer[:e.End-e.Start]
	if _, err := s.store.ReadAt(data, int64(e.stored)); err != nil {
		return 0, fmt.Errorf("read the stored page %#x: %w", e.stored, err)
	}
	n, err := s.uffd.copy(e.Start, data)
	if errors.Is(err, unix.ENOENT) { // the extent is no longer all in one area
		n, err = s.uffd.copy(e.Start, data[:pageSize])
	}
	switch {
	case n > 0 || errors.Is(err, unix.EAGAIN):
		return n, nil
	case errors.Is(err, unix.EEXIST), // a fault has fetched it already
		errors.Is(err, unix.ENOENT): // it is locked memory, which CRIU restores itself
		return pageSize, nil
	}
	return 0, err
}

// fault serves a page that a thread is waiting for. The pages stay listed as
// owed, which costs fill a failed copy and keeps the list short.
func (s *space) fault(address uint64, buffer []byte) error {
	address &^= pageSize - 1
	var err error
	if i := s.first(address); i < len(s.owed) && s.owed[i].Start <= address {
		_, err = s.deliver(s.owed[i].within(Range{address, address + faultWindow}), buffer)
	} else if err = s.uffd.zero(address); errors.Is(err, unix.EEXIST) || errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOENT) {
		err = nil
	}
	if err != nil {
		return err
	}
	// If the page is still missing, the thread faults again.
	return s.uffd.wake(address)
}

// fill delivers the next pages owed, and frees their room in the store.
func (s *space) fill(buffer []byte) error {
	e := s.owed[0]
	n, err := s.deliver(e.within(Range{e.Start, e.Start + fillStep}), buffer)
	if err != nil || n == 0 {
		return err
	}
	s.take(Range{e.Start, e.Start + n})
	if s.store.users > 1 {
		return nil
	}
	return unix.Fallocate(int(s.store.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(e.stored), int64(n))
}

func (s *space) close() {
	s.uffd.close()
	if s.store.users--; s.store.users == 0 {
		_ = s.store.Close()
	}
}
