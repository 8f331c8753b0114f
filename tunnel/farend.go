package tunnel

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"
)

// FarEnd says what takes the frames at a jack's far end. The panel has shorter
// ways to a program than to a network stack, and a packet socket on the jack does
// not see the frames that take them.
type FarEnd uint32

// The kinds of far end.
const (
	// FarEndStack is that of a new jack.
	FarEndStack = FarEnd(bpfFarEndFAR_END_STACK)
	// FarEndTC is a tc program at the ingress of a veth in another namespace.
	FarEndTC = FarEnd(bpfFarEndFAR_END_TC)
	// FarEndXDP is that, and a native XDP program that does the same work.
	FarEndXDP = FarEnd(bpfFarEndFAR_END_XDP)
)

// JackAt finds a jack or cable by its ifindex. A nil panel has none.
func (p *Panel) JackAt(ifindex int) (*Jack, bool) {
	if p == nil {
		return nil, false
	}
	for _, j := range p.Jacks("") {
		if j.index == ifindex {
			return j, true
		}
	}
	return nil, false
}

// SetFarEnd tells the panel what the far end is, once that is ready for frames.
func (j *Jack) SetFarEnd(end FarEnd) error {
	if err := j.administer(func() error { return j.setFarEnd(end) }); err != nil {
		return fmt.Errorf("cannot shorten the way to jack %s: %w", j.label, err)
	}
	return nil
}

func (j *Jack) setFarEnd(end FarEnd) error {
	was := FarEnd(atomic.SwapUint32(&j.slot().FarEnd, uint32(end)))
	if end != FarEndXDP && was != FarEndXDP {
		return nil
	}
	return j.panel.setOnLane(j.index, end == FarEndXDP)
}

// setOnLane says whether XDP may send to a device.
func (p *Panel) setOnLane(ifindex int, on bool) error {
	if on {
		return p.bpf.Vroom1Express.Put(uint32(ifindex), uint32(ifindex))
	}
	var device uint32
	if err := p.bpf.Vroom1Express.Lookup(uint32(ifindex), &device); errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil
	}
	return p.bpf.Vroom1Express.Delete(uint32(ifindex))
}
