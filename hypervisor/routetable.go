package hypervisor

import (
	"cmp"
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"
	"sort"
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

func (k routeKey) covers(o routeKey) bool {
	return k.table == o.table && k.prefix().Contains(o.prefix().Addr())
}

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

// A routeTable holds routes or, with nil values for deletions, changes to them.
type routeTable = prefixTable[routeSet]

// A prefixTable maps keys to pointers. The zero value is empty.
//
// It keeps them in order, in pages. Whole tables are read and sent in order too,
// so the next key is nearly always on the page of the last, where a hash map
// would miss the cache for each and leave a million to be sorted. Even a lookup
// therefore writes to it.
type prefixTable[V any] struct {
	// No page is empty.
	pages []*page[V]
	// The page of the last key.
	recent int
	size   int
}

func (t *prefixTable[V]) len() int { return t.size }

// find returns where k is, or would be. That may be at the edge of a page that is
// for another table or family.
func (t *prefixTable[V]) find(k routeKey) (n, i int, found bool) {
	if t.size == 0 {
		return 0, 0, false
	}
	// After the first, a page is for the keys from its own first one on.
	isPast := func(n int) bool { return n+1 >= len(t.pages) || t.pages[n+1].key(0).compare(k) > 0 }
	if t.recent >= len(t.pages) || !isPast(t.recent) || t.recent > 0 && isPast(t.recent-1) {
		t.recent = sort.Search(len(t.pages), isPast)
	}
	i, found = t.pages[t.recent].search(k)
	return t.recent, i, found
}

func (t *prefixTable[V]) lookup(k routeKey) (v *V, ok bool) {
	n, i, found := t.find(k)
	if !found {
		return nil, false
	}
	return t.pages[n].value(i), true
}

func (t *prefixTable[V]) get(k routeKey) *V {
	v, _ := t.lookup(k)
	return v
}

// put stores v even if it is nil.
func (t *prefixTable[V]) put(k routeKey, v *V) {
	n, i, found := t.find(k)
	if found {
		t.pages[n].setValue(i, v)
		return
	}
	if i > 0 && !t.pages[n].isFor(k) {
		n, i = n+1, 0
	}
	switch {
	case n == len(t.pages) || !t.pages[n].isFor(k):
		t.pages = slices.Insert(t.pages, n, &page[V]{table: k.table, ipv6: k.ipv6})
	case t.pages[n].len() == pageRoutes:
		// Keys that come in order leave fuller pages behind them.
		keep := min(max(i, pageRoutes/2), pageRoutes*3/4)
		t.pages = slices.Insert(t.pages, n+1, t.pages[n].split(keep))
		if i > keep {
			n, i = n+1, i-keep
		}
	}
	t.pages[n].insert(i, k, v)
	t.size++
}

// set deletes the key if v is nil.
func (t *prefixTable[V]) set(k routeKey, v *V) {
	if v != nil {
		t.put(k, v)
	} else if n, i, found := t.find(k); found {
		if t.pages[n].delete(i); t.pages[n].len() == 0 {
			t.pages = slices.Delete(t.pages, n, n+1)
		}
		t.size--
	}
}

// all yields the keys in order. The one just yielded may be changed or deleted.
func (t *prefixTable[V]) all() iter.Seq2[routeKey, *V] {
	return func(yield func(routeKey, *V) bool) {
		for n, i := 0, 0; n < len(t.pages); {
			p, size := t.pages[n], t.size
			if i == p.len() {
				n, i = n+1, 0
				continue
			}
			if !yield(p.key(i), p.value(i)) {
				return
			}
			if t.size == size {
				i++
			}
		}
	}
}

// insideOut yields the keys, each after all those that it covers. A thin sample
// of them goes first: filled from one end, the kernel's IPv4 trie spends a third
// of its time rebuilding its upper levels.
func (t *prefixTable[V]) insideOut() iter.Seq2[routeKey, *V] {
	return func(yield func(routeKey, *V) bool) {
		for _, sample := range []bool{true, false} {
			for _, p := range slices.Backward(t.pages) {
				for i := p.len() - 1; i >= 0; i-- {
					k := p.key(i)
					inSample := i%8 == 0 && i+1 < p.len() && !k.covers(p.key(i+1))
					if inSample == sample && !yield(k, p.value(i)) {
						return
					}
				}
			}
		}
	}
}

func (t *prefixTable[V]) clone() prefixTable[V] {
	c := prefixTable[V]{pages: make([]*page[V], len(t.pages)), size: t.size}
	for n, p := range t.pages {
		c.pages[n] = p.clone()
	}
	return c
}
