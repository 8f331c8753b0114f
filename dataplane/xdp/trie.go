package xdp

import (
	"net/netip"
	"sync/atomic"

	"github.com/vroom-net/vroom/dataplane/internal/core"
)

// A table is a trie with four bits to a level. A prefix is expanded to the slots
// that it covers in one node, and never pushed into the nodes below, so no
// change writes more than nine words, whatever the size of the table.
//
// A leaf holds a value, and above it the number of the node's bits that its
// prefix has, from 1 to 4.
const (
	stride    = 4
	fanOut    = 1 << stride
	childBit  = 1 << 31
	leafShift = 24
	leafValue = 1<<leafShift - 1
	maxDepth  = 128 / stride
)

// A node is struct node. Word 0 counts deletions, and word 1 is the cover. The
// prefix of length n and value v has word 1<<n|v, which for n = 4 is a slot.
type node [2 * fanOut]atomic.Uint32

const (
	deletionsWord = 0
	coverWord     = 1
)

func nibble(address *[16]byte, depth int) int {
	return int(address[depth/2]>>(stride*(1-depth%2))) % fanOut
}

// leafOf is where the leaf of a node's word is kept: there, unless a child has
// taken its place.
func (a *arena) leafOf(n *node, word int) *atomic.Uint32 {
	if v := n[word].Load(); v&childBit != 0 {
		return &at[node](a, v&^childBit)[coverWord]
	}
	return &n[word]
}

// own is the value of the route for exactly that word's prefix, or 0.
func (a *arena) own(n *node, word int) uint32 {
	leaf := a.leafOf(n, word).Load()
	if word >= fanOut && leaf>>leafShift != stride {
		return 0
	}
	return leaf & leafValue
}

// inherit gives a slot the leaf of the longest shorter prefix that covers it.
func (a *arena) inherit(n *node, slot int) {
	var leaf uint32
	for word := slot / 2; word > coverWord && leaf == 0; word /= 2 {
		leaf = n[word].Load()
	}
	if word := a.leafOf(n, slot); word.Load() != leaf {
		word.Store(leaf)
	}
}

// set writes the route of a node whose prefix has bits of its bits, or with a
// value of 0 deletes it.
func (a *arena) set(n *node, word, bits int, value uint32) {
	switch {
	case value != 0:
		a.leafOf(n, word).Store(value | uint32(bits)<<leafShift)
	case bits == stride:
		a.inherit(n, word)
	default:
		n[word].Store(0)
	}
	if bits == 0 || bits == stride {
		return
	}
	for slot := word << (stride - bits); slot < (word+1)<<(stride-bits); slot++ {
		if a.own(n, slot) == 0 {
			a.inherit(n, slot)
		}
	}
}

// A place is where a prefix is, or would be, in a trie.
type place struct {
	address [16]byte
	// The depth of its node, and its bits and its word there.
	depth, bits, word int
	// The nodes on the way that exist; path[reached] is the deepest.
	path    [maxDepth]ref
	reached int
}

func (a *arena) find(root ref, prefix netip.Prefix, p *place) {
	p.address, p.depth = core.Words(prefix.Addr()), max(prefix.Bits()-1, 0)/stride
	p.bits = prefix.Bits() - p.depth*stride
	p.word = (fanOut | nibble(&p.address, p.depth)) >> (stride - p.bits)
	p.path[0] = root
	for p.reached = 0; p.reached < p.depth; p.reached++ {
		slot := at[node](a, p.path[p.reached])[fanOut|nibble(&p.address, p.reached)].Load()
		if slot&childBit == 0 {
			return
		}
		p.path[p.reached+1] = slot &^ childBit
	}
}

// valueAt is 0 if there is no such route.
func (a *arena) valueAt(p *place) uint32 {
	if p.reached < p.depth {
		return 0
	}
	return a.own(at[node](a, p.path[p.depth]), p.word)
}

func (a *arena) insert(p *place, value uint32) error {
	if err := a.reserveForRoute(p.depth - p.reached); err != nil {
		return err
	}
	n := at[node](a, p.path[p.reached])
	for depth := p.reached; depth < p.depth; depth++ {
		slot, cell := &n[fanOut|nibble(&p.address, depth)], a.take()
		n = at[node](a, cell)
		n[coverWord].Store(slot.Load())
		slot.Store(childBit | cell)
	}
	a.set(n, p.word, p.bits, value)
	return nil
}

// remove deletes a route that exists, and the nodes that were there only for it.
func (a *arena) remove(p *place) {
	at[node](a, p.path[0])[deletionsWord].Add(1)
	a.set(at[node](a, p.path[p.depth]), p.word, p.bits, 0)
	for depth := p.depth; depth > 0 && at[node](a, p.path[depth]).empty(); depth-- {
		cover := at[node](a, p.path[depth])[coverWord].Load()
		at[node](a, p.path[depth-1])[fanOut|nibble(&p.address, depth-1)].Store(cover)
		a.retire(p.path[depth])
	}
}

func (n *node) empty() bool {
	for word := coverWord + 1; word < len(n); word++ {
		if n[word].Load() != 0 {
			return false
		}
	}
	return true
}

// routes visits the routes under a node, whose prefix is the first depth nibbles
// of address.
func (a *arena) routes(cell ref, depth int, address [16]byte, visit func(address [16]byte, bits int, value uint32) error) error {
	n := at[node](a, cell)
	if leaf := n[coverWord].Load(); depth == 0 && leaf != 0 {
		if err := visit(address, 0, leaf&leafValue); err != nil {
			return err
		}
	}
	for bits := 1; bits <= stride; bits++ {
		for word := 1 << bits; word < 2<<bits; word++ {
			v := n[word].Load()
			if v == 0 {
				continue
			}
			below := address
			below[depth/2] |= byte(word<<(stride-bits)%fanOut) << (stride * (1 - depth%2))
			var err error
			if value := a.own(n, word); value != 0 {
				err = visit(below, depth*stride+bits, value)
			}
			if err == nil && v&childBit != 0 {
				err = a.routes(v&^childBit, depth+1, below, visit)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// mend finishes any expansion that a killed process left half done, and visits
// each node.
func (a *arena) mend(cell ref, visit func(ref)) {
	visit(cell)
	n := at[node](a, cell)
	for slot := fanOut; slot < len(n); slot++ {
		if a.own(n, slot) == 0 {
			a.inherit(n, slot)
		}
		if v := n[slot].Load(); v&childBit != 0 {
			a.mend(v&^childBit, visit)
		}
	}
}
