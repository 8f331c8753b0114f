package hypervisor

import (
	"cmp"
	"encoding/binary"
	"iter"
	"net/netip"
)

// A routeKey is a prefix in a table. An IPv4 address fills the top of hi.
type routeKey struct {
	hi, lo uint64
	table  uint32
	bits   uint8
	ipv6   bool
}

func keyOf(table uint32, p netip.Prefix) routeKey {
	a := p.Addr().As16()
	k := routeKey{binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(a[8:]), table, uint8(p.Bits()), p.Addr().Is6()}
	if !k.ipv6 {
		k.hi, k.lo = k.lo<<32, 0
	}
	return k
}

func (k routeKey) bytes() (a [16]byte) {
	binary.BigEndian.PutUint64(a[:], k.hi)
	binary.BigEndian.PutUint64(a[8:], k.lo)
	return a
}

func (k routeKey) prefix() netip.Prefix {
	a := k.bytes()
	if k.ipv6 {
		return netip.PrefixFrom(netip.AddrFrom16(a), int(k.bits))
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:])), int(k.bits))
}

func (k routeKey) family() uint8 { return families[bit(k.ipv6)] }

// compare puts each prefix before those that it covers.
func (k routeKey) compare(o routeKey) int {
	switch {
	case k.table != o.table:
		return cmp.Compare(k.table, o.table)
	case k.ipv6 != o.ipv6:
		return int(bit(k.ipv6)) - int(bit(o.ipv6))
	case k.hi != o.hi:
		return cmp.Compare(k.hi, o.hi)
	case k.lo != o.lo:
		return cmp.Compare(k.lo, o.lo)
	}
	return int(k.bits) - int(o.bits)
}

// Most routes are IPv4 in a table below 2^24, and such a key packs into a word.
// That halves the size of an entry.
func (k routeKey) pack() (word uint64, fits bool) {
	return k.hi | uint64(k.table)<<8 | uint64(k.bits), !k.ipv6 && k.table < 1<<24
}

func unpack(word uint64) routeKey {
	return routeKey{hi: word >> 32 << 32, table: uint32(word) >> 8, bits: uint8(word)}
}

// A routeTable holds routes or, with nil values for deletions, changes to them.
// The zero value is empty.
type routeTable struct {
	packed map[uint64]*routeSet
	wide   map[routeKey]*routeSet
}

func (t *routeTable) len() int { return len(t.packed) + len(t.wide) }

func (t *routeTable) lookup(k routeKey) (s *routeSet, ok bool) {
	if word, fits := k.pack(); fits {
		s, ok = t.packed[word]
	} else {
		s, ok = t.wide[k]
	}
	return s, ok
}

func (t *routeTable) get(k routeKey) *routeSet {
	s, _ := t.lookup(k)
	return s
}

// put stores s even if it is nil.
func (t *routeTable) put(k routeKey, s *routeSet) {
	if t.packed == nil {
		t.packed, t.wide = map[uint64]*routeSet{}, map[routeKey]*routeSet{}
	}
	if word, fits := k.pack(); fits {
		t.packed[word] = s
	} else {
		t.wide[k] = s
	}
}

// set deletes the key if s is nil.
func (t *routeTable) set(k routeKey, s *routeSet) {
	if s != nil {
		t.put(k, s)
	} else if word, fits := k.pack(); fits {
		delete(t.packed, word)
	} else {
		delete(t.wide, k)
	}
}

func (t *routeTable) all() iter.Seq2[routeKey, *routeSet] {
	return func(yield func(routeKey, *routeSet) bool) {
		for word, s := range t.packed {
			if !yield(unpack(word), s) {
				return
			}
		}
		for k, s := range t.wide {
			if !yield(k, s) {
				return
			}
		}
	}
}

func (t *routeTable) list() []routeChange {
	list := make([]routeChange, 0, t.len())
	for k, s := range t.all() {
		list = append(list, routeChange{k, s})
	}
	return list
}
