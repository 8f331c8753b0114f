package kernel

import (
	"net/netip"
	"slices"
)

// newcomers are the prefixes put since the FIB last settled. A lookup in Linux
// can pass one just before it is added, reach an overlapping prefix just after
// that is deleted, and miss both. So such a deletion waits for the lookups.
type newcomers struct {
	prefixes []netip.Prefix
	// changes counts puts and deletions, which bounds the time spent here.
	changes int
}

const mostChanges = 1024

func (n *newcomers) add(prefix netip.Prefix) {
	if n.changes++; n.changes <= mostChanges {
		n.prefixes = append(n.prefixes, prefix)
	}
}

func (n *newcomers) mayOverlap(deleted netip.Prefix) bool {
	if len(n.prefixes) == 0 {
		return false
	}
	n.changes++
	return n.changes > mostChanges || slices.ContainsFunc(n.prefixes, func(p netip.Prefix) bool { return p != deleted && p.Overlaps(deleted) })
}
