package router

import (
	"encoding/binary"
	"net/netip"

	"github.com/vroom-net/vroom/dataplane"
)

// routeList holds routes in about ten bytes each, so that listing a full table
// does not double the agent's memory.
type routeList struct {
	// kinds are routes without their prefixes, and numbers their places there.
	kinds   []dataplane.Route
	numbers map[dataplane.Route]int
	// packed has, for each route, its kind, its address's size, that address and
	// the prefix's length.
	packed []byte
}

func (l *routeList) add(route dataplane.Route) {
	prefix := route.Prefix
	route.Prefix = netip.Prefix{}
	number, known := l.numbers[route]
	if !known {
		if l.numbers == nil {
			l.numbers = map[dataplane.Route]int{}
		}
		number, l.kinds = len(l.kinds), append(l.kinds, route)
		l.numbers[route] = number
	}
	l.packed = append(binary.AppendUvarint(l.packed, uint64(number)), byte(prefix.Addr().BitLen()/8))
	l.packed = append(append(l.packed, prefix.Addr().AsSlice()...), byte(prefix.Bits()))
}

func (l *routeList) each(visit func(dataplane.Route) error) error {
	for rest := l.packed; len(rest) > 0; {
		number, n := binary.Uvarint(rest)
		end := n + 1 + int(rest[n])
		address, _ := netip.AddrFromSlice(rest[n+1 : end])
		route := l.kinds[number]
		route.Prefix, rest = netip.PrefixFrom(address, int(rest[end])), rest[end+1:]
		if err := visit(route); err != nil {
			return err
		}
	}
	return nil
}
