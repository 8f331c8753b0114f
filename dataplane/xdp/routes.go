package xdp

import (
	"fmt"
	"net/netip"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

type tableKey struct {
	family dataplane.Family
	table  uint32
}

// A tableCell is in the header's list of tables, which only the agent reads.
type tableCell struct {
	link
	tableKey
	root ref
}

// root finds or makes a table. An empty one costs two cells, and is kept.
func (f *fib) root(key tableKey) (ref, error) {
	if root, ok := f.roots[key]; ok {
		return root, nil
	}
	if err := f.reserve(2); err != nil {
		return 0, err
	}
	cell, root := f.take(), f.take()
	*at[tableCell](&f.arena, cell) = tableCell{link{f.header().tables.Load()}, key, root}
	f.header().tables.Store(cell)
	f.roots[key] = root
	return root, nil
}

func (f *fib) PutRoute(table uint32, prefix netip.Prefix, id core.TargetID) error {
	root, err := f.root(tableKey{core.FamilyOf(prefix.Addr()), table})
	if err != nil {
		return err
	}
	value := uint32(id)
	if id >= core.FirstGroup {
		g := f.groups[id]
		if g == nil {
			return fmt.Errorf("there is no group %d", id)
		}
		value = g.cell
	}
	var p place
	f.find(root, prefix, &p)
	isNew := f.valueAt(&p) == 0
	if isNew && f.count >= f.capacity {
		return fmt.Errorf("%w: it holds %d routes; use the kernel data plane, or filter the routes", dataplane.ErrFull, f.count)
	}
	if err = f.insert(&p, value); err == nil && isNew {
		f.count++
	}
	return err
}

func (f *fib) DeleteRoute(table uint32, prefix netip.Prefix) error {
	if root, ok := f.roots[tableKey{core.FamilyOf(prefix.Addr()), table}]; ok {
		var p place
		if f.find(root, prefix, &p); f.valueAt(&p) != 0 {
			f.remove(&p)
			f.count--
		}
	}
	return nil
}

func (f *fib) Routes(visit func(uint32, netip.Prefix, core.TargetID) error) (err error) {
	f.list(f.header().tables.Load(), func(cell ref) {
		t := at[tableCell](&f.arena, cell)
		if err != nil {
			return
		}
		err = f.routes(t.root, 0, [16]byte{}, func(address [16]byte, bits int, value uint32) error {
			if value >= firstCell {
				value = uint32(at[groupCell](&f.arena, value).id)
			}
			return visit(t.table, netip.PrefixFrom(addrOf(t.family, address), bits), core.TargetID(value))
		})
	})
	return err
}

// addrOf undoes core.Words.
func addrOf(family dataplane.Family, words [16]byte) netip.Addr {
	if family == dataplane.IPv4 {
		return netip.AddrFrom4([4]byte(words[:]))
	}
	return netip.AddrFrom16(words)
}
