package bgpfeed

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// Generate returns n different prefixes in order, shaped like the Internet's
// table: 15% are IPv6, and most are /24 or /48. None overlaps a private or
// documentation range.
func Generate(n int) []netip.Prefix {
	random := rand.New(rand.NewPCG(1, 1))
	lengths4 := []int{24, 24, 24, 24, 24, 24, 24, 23, 22, 22, 21, 20}
	lengths6 := []int{48, 48, 48, 48, 48, 44, 40, 36, 32}
	set := make(map[netip.Prefix]struct{}, n)
	for len(set) < n {
		var raw [16]byte
		be.PutUint64(raw[:], random.Uint64())
		raw[0] = byte(11 + random.IntN(89))
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte(raw[:4])), lengths4[random.IntN(len(lengths4))])
		if len(set)%20 >= 17 {
			raw[0], raw[1] = 0x2a, raw[1]&0x0f
			p = netip.PrefixFrom(netip.AddrFrom16(raw), lengths6[random.IntN(len(lengths6))])
		}
		set[p.Masked()] = struct{}{}
	}
	return slices.SortedFunc(maps.Keys(set), netip.Prefix.Compare)
}

// Sample returns n prefixes spread evenly over a table that has at least n.
func Sample(table []netip.Prefix, n int) []netip.Prefix {
	sample := make([]netip.Prefix, n)
	for i := range sample {
		sample[i] = table[i*len(table)/n]
	}
	return sample
}
