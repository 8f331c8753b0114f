package xdp

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/bpfmem"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

// A ref is the index of a cell. The layouts of cells are those of bpf/cells.h.
type ref = uint32

const (
	// Lower indexes would be taken for actions in a leaf.
	firstCell  = ref(core.FirstGroup)
	leastCells = 512
	maxCells   = 1 << 30 / bpfmem.CellBytes
	// Waiting for packets takes milliseconds, so it must free this many.
	leastReclaim = 4096
)

// arena hands out the cells of the FIB. Packets read them with no lock, so a
// cell is filled before one atomic store links it in, and a retired one is not
// used again while a packet may be reading it.
type arena struct {
	region *bpfmem.Region
	limit  int
	// The cells from fresh on have never been used.
	fresh         ref
	free, retired []ref
}

func at[T any](a *arena, cell ref) *T {
	return (*T)(unsafe.Pointer(&a.region.Bytes[int(cell)*bpfmem.CellBytes]))
}

type header struct {
	rules  [2]atomic.Uint32
	tables atomic.Uint32
}

// A link begins each cell that is in a list.
type link struct{ next ref }

func (a *arena) header() *header { return at[header](a, 0) }

func (a *arena) size() int { return len(a.region.Bytes) / bpfmem.CellBytes }

// reserve makes sure of n cells. It may move the arena, so no pointer into that
// survives it.
func (a *arena) reserve(n int) error {
	for len(a.free)+a.size()-int(a.fresh) < n {
		size := a.size()
		switch {
		case len(a.retired) >= max(leastReclaim, size/16), size >= a.limit && len(a.retired) > 0:
			if err := a.region.Settle(); err != nil {
				return fmt.Errorf("wait for packets in flight: %w", err)
			}
			a.free, a.retired = append(a.free, a.retired...), a.retired[:0]
		case size >= a.limit:
			return a.errFull()
		default:
			// Each growth waits for packets too, so the small ones are few.
			factor := 2
			if size < 1<<17 {
				factor = 4
			}
			size = min(max(leastCells, factor*size), a.limit)
			if err := a.region.Replace(size*bpfmem.CellBytes, a.region.Bytes); err != nil {
				return fmt.Errorf("%w: %w", dataplane.ErrFull, err)
			}
		}
	}
	return nil
}

// reserveForRoute leaves some cells over, so that a FIB that is full of routes
// can still follow its next hops and rules.
func (a *arena) reserveForRoute(n int) error {
	if used := int(a.fresh) - len(a.free) - len(a.retired); n > 0 && used+n > a.limit-a.limit/16 {
		return a.errFull()
	}
	return a.reserve(n)
}

func (a *arena) errFull() error {
	return fmt.Errorf("%w: its FIB has reached %d MB", dataplane.ErrFull, a.limit*bpfmem.CellBytes>>20)
}

// take returns a reserved cell, all zero.
func (a *arena) take() (cell ref) {
	if last := len(a.free) - 1; last >= 0 {
		cell, a.free = a.free[last], a.free[:last]
	} else {
		cell = a.fresh
		a.fresh++
	}
	*at[[bpfmem.CellBytes]byte](a, cell) = [bpfmem.CellBytes]byte{}
	return cell
}

func (a *arena) retire(cell ref) { a.retired = append(a.retired, cell) }

// list calls visit with each cell of a list.
func (a *arena) list(first ref, visit func(ref)) {
	for cell := first; cell != 0; cell = at[link](a, cell).next {
		visit(cell)
	}
}
