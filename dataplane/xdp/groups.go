package xdp

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

const hopsPerCell = 7

// groupCell is struct group.
type groupCell struct {
	id    core.TargetID
	paths atomic.Uint32
}

// pathsCell is struct paths.
type pathsCell struct {
	link
	action, mtu uint32
	hops        [hopsPerCell]hopEntry
}

// hopEntry is struct hop. It has its gateway's MAC, to spare packets a lookup.
type hopEntry struct {
	bound, wire uint32
	mac         dataplane.MAC
	kind        uint16
}

const (
	hopConnected = iota
	hopResolved
	hopUnresolved
)

type group struct {
	core.Group
	cell ref
}

func (f *fib) PutGroup(id core.TargetID, g core.Group) error {
	cells := max(1, (len(g.Hops)+hopsPerCell-1)/hopsPerCell)
	if err := f.reserve(cells + 1); err != nil {
		return err
	}
	if f.groups[id] == nil {
		f.groups[id] = &group{cell: f.take()}
		at[groupCell](&f.arena, f.groups[id].cell).id = id
	}
	f.groups[id].Group = g

	hops := f.hopEntries(g.Hops)
	var first ref
	for i := cells - 1; i >= 0; i-- {
		cell := f.take()
		paths := at[pathsCell](&f.arena, cell)
		paths.next, paths.action, paths.mtu = first, uint32(g.Action), g.MTU
		copy(paths.hops[:], hops[i*hopsPerCell:])
		first = cell
	}
	f.list(at[groupCell](&f.arena, f.groups[id].cell).paths.Swap(first), f.retire)
	return nil
}

// hopEntries shares out the range of the hash in order, so that a hop that comes
// or goes moves few of the other hops' flows (RFC 2992).
func (f *fib) hopEntries(hops []core.Hop) (entries []hopEntry) {
	var total, sum uint64
	for _, h := range hops {
		total += uint64(h.Weight)
	}
	for _, h := range hops {
		sum += uint64(h.Weight)
		entry := hopEntry{bound: uint32(math.MaxUint32 * sum / total), wire: h.Wire, kind: hopConnected}
		if h.Gateway.IsValid() {
			entry.kind = hopUnresolved
			if mac, ok := f.macs[newNeighbourKey(h.Wire, h.Gateway)]; ok {
				entry.kind, entry.mac = hopResolved, mac
			}
		}
		entries = append(entries, entry)
	}
	return entries
}

func (f *fib) DeleteGroup(id core.TargetID) error {
	if g := f.groups[id]; g != nil {
		f.list(at[groupCell](&f.arena, g.cell).paths.Load(), f.retire)
		f.retire(g.cell)
		delete(f.groups, id)
	}
	return nil
}

// gatewayChanged rewrites the groups that lead to a neighbour.
func (f *fib) gatewayChanged(n dataplane.Neighbour) error {
	for id, g := range f.groups {
		if slices.ContainsFunc(g.Hops, func(h core.Hop) bool { return h.Wire == n.Port && h.Gateway == n.IP }) {
			if err := f.PutGroup(id, g.Group); err != nil {
				return err
			}
		}
	}
	return nil
}
