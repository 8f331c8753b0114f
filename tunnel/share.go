package tunnel

import (
	"fmt"

	"github.com/cilium/ebpf"
)

// Share lets an XDP program on the far ends of jacks encapsulate, and send to the
// NICs of [Panel.UseXDP], with bpf/early.h. It prepares the program's spec, and
// returns the maps that must replace those of the same names. They remain the
// panel's. On a nil panel it prepares a program that does neither.
func (p *Panel) Share(spec *ebpf.CollectionSpec) (map[string]*ebpf.Map, error) {
	address := spec.Variables[bpfVarUnderlayAddress]
	switch {
	case address == nil:
		return nil, nil
	case p == nil:
		for name := range new(Panel).mapsOf(spec) {
			spec.Maps[name].MaxEntries = 1
		}
		return nil, nil
	}
	if err := p.locked(func() error { return address.Set(addressWord(p.address)) }); err != nil {
		return nil, fmt.Errorf("cannot share the patch panel: %w", err)
	}
	return p.mapsOf(spec), nil
}
