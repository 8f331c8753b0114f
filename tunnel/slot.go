package tunnel

import (
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// slotID indexes Panel.slots. Zero is no slot.
type slotID uint32

// What a slot stands for. The numbers are stored.
const (
	kindFree     = 0
	kindVeth     = 1
	kindCable    = 2
	kindSegment  = 3 // a NIC or VLAN with jacks attached
	kindUnderlay = 4
)

const maxLabel = len(bpfSlot{}.Label) - 1

// mark tells the next program what to do with a frame, and for which jack.
type mark uint32

func newMark(op bpfOp, id slotID) mark { return 0x76<<24 | mark(op)<<16 | mark(id) }

func (m mark) op() bpfOp    { return bpfOp(m >> 16 & 0xff) }
func (m mark) slot() slotID { return slotID(m & 0xffff) }

func (p *Panel) mapSlots() error {
	const count = int(bpfLimitLIMIT_SLOTS)
	memory, err := unix.Mmap(p.bpf.Vroom1Slots.FD(), 0, count*int(unsafe.Sizeof(bpfSlot{})),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map the table of jacks: %w", err)
	}
	p.slots = unsafe.Slice((*bpfSlot)(unsafe.Pointer(&memory[0])), count)
	// Not in Close, which would turn a late call on a jack into a crash.
	runtime.AddCleanup(p, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	return nil
}

func (p *Panel) newSlot(s bpfSlot, label string) (slotID, error) {
	id := p.freeSlotFor(&s)
	if id == 0 {
		return 0, fmt.Errorf("the panel is full, with %d jacks", len(p.slots)-1)
	}
	copy(s.Label[:], label)
	p.slots[id] = s
	if err := p.indexSlot(id); err != nil {
		p.slots[id] = bpfSlot{}
		return 0, err
	}
	return id, nil
}

// freeSlotFor prefers the one that the programs try first for the link. The
// underlay's is never looked up, and so stays out of the way.
func (p *Panel) freeSlotFor(s *bpfSlot) slotID {
	if home := int(s.Ifindex) % len(p.slots); home != 0 && s.Kind != kindUnderlay && p.slots[home].Kind == kindFree {
		return slotID(home)
	}
	for id := len(p.slots) - 1; id > 0; id-- {
		if p.slots[id].Kind == kindFree {
			return slotID(id)
		}
	}
	return 0
}

// indexSlot lets the programs find a slot from its link. The underlay's is not
// looked up, and its device may be a segment too.
func (p *Panel) indexSlot(id slotID) error {
	if p.slots[id].Kind == kindUnderlay {
		return nil
	}
	return p.bpf.Vroom1Links.Put(p.slots[id].Ifindex, id)
}

func (p *Panel) freeSlot(id slotID) error {
	if s := &p.slots[id]; s.Kind != kindUnderlay {
		if err := p.bpf.Vroom1Links.Delete(s.Ifindex); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
	}
	p.slots[id] = bpfSlot{}
	return nil
}

func (p *Panel) findSlot(kind uint8, ifindex int) slotID {
	for id := 1; id < len(p.slots); id++ {
		if s := &p.slots[id]; s.Kind == kind && int(s.Ifindex) == ifindex {
			return slotID(id)
		}
	}
	return 0
}

func (s *bpfSlot) label() string     { return unix.ByteSliceToString(s.Label[:]) }
func (s *bpfSlot) role() bpfRole     { return bpfRole(atomic.LoadUint32(&s.Role)) }
func (s *bpfSlot) setRole(r bpfRole) { atomic.StoreUint32(&s.Role, uint32(r)) }
