package tunnel

import (
	"fmt"

	"github.com/cilium/ebpf"
)

// Share lets an XDP program on the far ends of jacks do the encapsulation, with
// bpf/early.h. It prepares the program's spec, and returns the maps that must
// replace those of the same names. They remain the panel's. On a nil panel it
// prepares a program that never encapsulates.
func (p *Panel) Share(spec *ebpf.CollectionSpec) (map[string]*ebpf.Map, error) {
	slots, links, address := spec.Maps[bpfMapVroom1Slots], spec.Maps[bpfMapVroom1Links], spec.Variables[bpfVarUnderlayAddress]
	switch {
	case slots == nil || links == nil || address == nil:
		return nil, nil
	case p == nil:
		slots.MaxEntries, links.MaxEntries = 1, 1
		return nil, nil
	}
	if err := p.locked(func() error { return address.Set(addressWord(p.address)) }); err != nil {
		return nil, fmt.Errorf("cannot share the patch panel: %w", err)
	}
	return map[string]*ebpf.Map{bpfMapVroom1Slots: p.bpf.Vroom1Slots, bpfMapVroom1Links: p.bpf.Vroom1Links}, nil
}
