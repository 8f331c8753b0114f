package xdp

import (
	"fmt"
)

// adopt learns the FIB from its cells. Those that no packet can reach are
// retired, which also collects what a killed process had taken and not linked.
func (f *fib) adopt() error {
	f.fresh = firstCell
	if err := f.reserve(1); err != nil {
		return err
	}
	used := make([]bool, f.size())
	mark := func(cell ref) { used[cell], f.fresh = true, max(f.fresh, cell+1) }

	for family := range f.header().rules {
		f.list(f.header().rules[family].Load(), mark)
	}
	f.list(f.header().tables.Load(), func(cell ref) {
		mark(cell)
		t := at[tableCell](&f.arena, cell)
		f.roots[t.tableKey] = t.root
		f.mend(t.root, mark)
		_ = f.routes(t.root, 0, [16]byte{}, func(_ [16]byte, _ int, value uint32) error {
			if f.count++; value >= firstCell && !used[value] {
				mark(value)
				g := at[groupCell](&f.arena, value)
				f.list(g.paths.Load(), mark)
				f.groups[g.id] = &group{cell: value}
			}
			return nil
		})
	})
	for cell := firstCell; cell < f.fresh; cell++ {
		if !used[cell] {
			f.retire(cell)
		}
	}

	neighbours, err := f.Neighbours()
	if err != nil {
		return fmt.Errorf("read its neighbours: %w", err)
	}
	for _, n := range neighbours {
		f.macs[newNeighbourKey(n.Port, n.IP)] = n.MAC
	}
	return nil
}
