package hypervisor

import (
	"encoding/binary"
	"slices"
	"sort"
)

// pageRoutes leaves the number of a value room in one byte.
const pageRoutes = 128

// A page holds neighbouring prefixes of one table and family, in order. It packs
// them, as a migration has several copies of a full table at once.
type page[V any] struct {
	table uint32
	ipv6  bool
	// Each is an address, a prefix length, and the number of its value.
	entries []byte
	// Value n is at n-1, and 0 is nil. Neighbours have few values between them.
	values []*V
}

func (p *page[V]) stride() int {
	if p.ipv6 {
		return 16 + 2
	}
	return 4 + 2
}

func (p *page[V]) len() int {
	// Division by a constant is much the faster.
	if p.ipv6 {
		return len(p.entries) / (16 + 2)
	}
	return len(p.entries) / (4 + 2)
}

func (p *page[V]) isFor(k routeKey) bool { return k.table == p.table && k.ipv6 == p.ipv6 }

func (p *page[V]) key(i int) routeKey {
	b := p.entries[i*p.stride():]
	if p.ipv6 {
		return routeKey{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:]), p.table, b[16], true}
	}
	return routeKey{uint64(binary.BigEndian.Uint32(b)) << 32, 0, p.table, b[4], false}
}

func (p *page[V]) number(i int) *byte { return &p.entries[(i+1)*p.stride()-1] }

func (p *page[V]) value(i int) *V {
	if n := *p.number(i); n != 0 {
		return p.values[n-1]
	}
	return nil
}

// search returns where k is, or would be.
func (p *page[V]) search(k routeKey) (int, bool) {
	i := sort.Search(p.len(), func(i int) bool { return p.key(i).compare(k) >= 0 })
	return i, i < p.len() && p.key(i) == k
}

func (p *page[V]) setValue(i int, v *V) {
	*p.number(i) = 0
	if v == nil {
		return
	}
	at := slices.Index(p.values, v)
	if at < 0 {
		p.forgetUnused()
		if at = slices.Index(p.values, nil); at < 0 {
			at, p.values = len(p.values), append(p.values, nil)
		}
		p.values[at] = v
	}
	*p.number(i) = byte(at + 1)
}

func (p *page[V]) forgetUnused() {
	var used [pageRoutes + 1]bool
	for i := range p.len() {
		used[*p.number(i)] = true
	}
	for at := range p.values {
		if !used[at+1] {
			p.values[at] = nil
		}
	}
}

func (p *page[V]) insert(i int, k routeKey, v *V) {
	var entry [16 + 2]byte
	address, stride := k.bytes(), p.stride()
	copy(entry[:], address[:])
	entry[stride-2] = k.bits
	p.entries = slices.Insert(p.entries, i*stride, entry[:stride]...)
	p.setValue(i, v)
}

func (p *page[V]) delete(i int) {
	p.entries = slices.Delete(p.entries, i*p.stride(), (i+1)*p.stride())
}

// split moves the entries from i on to a new page.
func (p *page[V]) split(i int) *page[V] {
	rest := append(make([]byte, 0, pageRoutes*p.stride()), p.entries[i*p.stride():]...)
	p.entries = p.entries[:i*p.stride()]
	return &page[V]{p.table, p.ipv6, rest, slices.Clone(p.values)}
}

func (p *page[V]) clone() *page[V] {
	return &page[V]{p.table, p.ipv6, slices.Clone(p.entries), slices.Clone(p.values)}
}
