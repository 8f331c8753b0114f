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
// The zero value is empty.
//
// It keeps them in order, in pages. Whole tables are read and sent in order too,
// so the next key is nearly always on the page of the last, where a hash map
// would miss the cache for each and leave a million to be sorted. Even a lookup
// therefore writes to it.
type routeTable struct {
	// No page is empty.
	pages [][]routeChange
	// The page of the last key.
	recent int
	size   int
}

const pageRoutes = 128

func (t *routeTable) len() int { return t.size }

// find returns where k is, or would be.
func (t *routeTable) find(k routeKey) (page, i int, found bool) {
	if t.size == 0 {
		return 0, 0, false
	}
	// After the first, a page is for the keys from its own first one on.
	isPast := func(page int) bool { return page+1 >= len(t.pages) || t.pages[page+1][0].key.compare(k) > 0 }
	if t.recent >= len(t.pages) || !isPast(t.recent) || t.recent > 0 && isPast(t.recent-1) {
		t.recent = sort.Search(len(t.pages), isPast)
	}
	i, found = searchRoutes(t.pages[t.recent], k)
	return t.recent, i, found
}

func searchRoutes(routes []routeChange, k routeKey) (int, bool) {
	i := sort.Search(len(routes), func(i int) bool { return routes[i].key.compare(k) >= 0 })
	return i, i < len(routes) && routes[i].key == k
}

func (t *routeTable) lookup(k routeKey) (s *routeSet, ok bool) {
	page, i, found := t.find(k)
	if !found {
		return nil, false
	}
	return t.pages[page][i].set, true
}

func (t *routeTable) get(k routeKey) *routeSet {
	s, _ := t.lookup(k)
	return s
}

// put stores s even if it is nil.
func (t *routeTable) put(k routeKey, s *routeSet) {
	page, i, found := t.find(k)
	switch {
	case found:
		t.pages[page][i].set = s
		return
	case t.size == 0:
		t.pages = append(t.pages, nil)
	case len(t.pages[page]) == pageRoutes:
		// Keys that come in order leave fuller pages behind them.
		full, keep := t.pages[page], min(max(i, pageRoutes/2), pageRoutes*3/4)
		t.pages = slices.Insert(t.pages, page+1, append(make([]routeChange, 0, pageRoutes), full[keep:]...))
		t.pages[page] = slices.Delete(full, keep, pageRoutes)
		if i > keep {
			page, i = page+1, i-keep
		}
	}
	t.pages[page] = slices.Insert(t.pages[page], i, routeChange{k, s})
	t.size++
}

// set deletes the key if s is nil.
func (t *routeTable) set(k routeKey, s *routeSet) {
	if s != nil {
		t.put(k, s)
	} else if page, i, found := t.find(k); found {
		if t.pages[page] = slices.Delete(t.pages[page], i, i+1); len(t.pages[page]) == 0 {
			t.pages = slices.Delete(t.pages, page, page+1)
		}
		t.size--
	}
}

// all yields the routes in order. The one just yielded may be changed or deleted.
func (t *routeTable) all() iter.Seq2[routeKey, *routeSet] {
	return func(yield func(routeKey, *routeSet) bool) {
		for page, i := 0, 0; page < len(t.pages); {
			if i == len(t.pages[page]) {
				page, i = page+1, 0
				continue
			}
			c, size := t.pages[page][i], t.size
			if !yield(c.key, c.set) {
				return
			}
			if t.size == size {
				i++
			}
		}
	}
}

// list returns the routes in order.
func (t *routeTable) list() []routeChange { return slices.Concat(t.pages...) }
