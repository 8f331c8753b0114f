package engine

import (
	"cmp"
	"net/netip"
	"slices"
)

// Traffic says where traffic goes. Each destination's share counts for the
// longest prefix that covers it, as its packets would.
type Traffic struct {
	// The shares add up to 1.
	Destinations []Destination
}

// A Destination is a prefix or an address, with its share of all traffic.
type Destination struct {
	Prefix netip.Prefix
	Share  float64
}

// A scale weighs the prefixes of one burst.
type scale struct {
	// Without traffic there are no shares, and the table has this many prefixes.
	shares   map[Key]float64
	prefixes int
}

func (e *Engine) newScale(b *burst) scale {
	if e.Traffic == nil {
		return scale{prefixes: max(b.routed, e.routed)}
	}
	shares, tables := map[Key]float64{}, map[uint64]bool{}
	for _, o := range b.outcomes {
		shares[o.key], tables[o.key.Table] = 0, true
	}
	for table := range tables {
		for _, d := range e.Traffic.Destinations {
			for k := range covering(Key{d.Prefix, table}) {
				if _, changed := shares[k]; changed {
					shares[k] += d.Share
					break
				}
				if e.hasRoute(k) {
					break
				}
			}
		}
	}
	return scale{shares: shares}
}

// Unrouted returns the share of the traffic that no route of the main table
// covers, and which therefore weighs for nothing.
func (e *Engine) Unrouted() (share float64) {
	if e.Traffic == nil {
		return 0
	}
destinations:
	for _, d := range e.Traffic.Destinations {
		for k := range covering(Key{Prefix: d.Prefix}) {
			if e.table[k] != nil {
				continue destinations
			}
		}
		share += d.Share
	}
	return share
}

func (e *Engine) hasRoute(k Key) bool {
	en := e.table[k]
	return en != nil && len(en.cells) > 0
}

// covering yields k, and then the ever shorter prefixes that cover it.
func covering(k Key) func(yield func(Key) bool) {
	return func(yield func(Key) bool) {
		for bits := k.Prefix.Bits(); bits >= 0; bits-- {
			if !yield(Key{netip.PrefixFrom(k.Prefix.Addr(), bits).Masked(), k.Table}) {
				return
			}
		}
	}
}

type weighted struct {
	key   Key
	share float64
	// A router was without a route for it at some time.
	lost bool
}

// weigh returns the outcomes' prefixes, each once and the heaviest first.
func (s scale) weigh(outcomes []*outcome) (prefixes []weighted, share float64) {
	prefixes = make([]weighted, len(outcomes))
	for i, o := range outcomes {
		prefixes[i] = weighted{o.key, s.shares[o.key], slices.ContainsFunc(o.moves, func(m move) bool { return m.lost })}
	}
	slices.SortFunc(prefixes, func(a, b weighted) int {
		if a.share != b.share {
			return cmp.Compare(b.share, a.share)
		}
		return cmp.Or(a.key.compare(b.key), compareBool(b.lost, a.lost))
	})
	prefixes = slices.CompactFunc(prefixes, func(a, b weighted) bool { return a.key == b.key })
	if s.shares == nil {
		return prefixes, float64(len(prefixes)) / float64(max(s.prefixes, len(prefixes), 1))
	}
	for _, p := range prefixes {
		share += p.share
	}
	return prefixes, min(share, 1)
}
