package engine

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// A Key is a prefix in a routing table.
type Key struct {
	Prefix netip.Prefix
	// Zero for the main table; otherwise a kernel's table or a route distinguisher.
	Table uint64
}

func (k Key) String() string {
	if k.Table == 0 {
		return k.Prefix.String()
	}
	return fmt.Sprintf("%s table %d", k.Prefix, k.Table)
}

func (k Key) compare(o Key) int {
	return cmp.Or(cmp.Compare(k.Table, o.Table), k.Prefix.Compare(o.Prefix))
}

// A Route is a router's best route for a prefix. The zero value is no route.
type Route struct {
	Path *Path
	// Digest stands for the attributes that do not show in Path.
	Digest uint32
}

// A Path is the part of a route that decides where traffic goes. Routes share
// paths, which never change.
type Path struct {
	// At least one, in a fixed order.
	Hops     []Hop
	Protocol Protocol
	// Internal is set if it is known to lead to another router of the network.
	// Otherwise that follows from the hops' places.
	Internal bool
	Rank     Rank
}

// A Hop is one next hop.
type Hop struct {
	// Name tells hops apart, and is shown.
	Name string
	// Peer is the neighbour that the route was learned from, if there is one.
	Peer string
	// Port is the router's own, if it is known.
	Port string
	// Place is where it leads, as a router would claim it in [Engine.Claim].
	Place string
}

// A Protocol is the source of a route.
type Protocol uint8

// The protocols.
const (
	Static Protocol = iota
	Connected
	IGP
	BGP
	// Dynamic is IGP or BGP, from a daemon that does not tell the kernel which.
	Dynamic
)

// A Rank holds what the first steps of BGP's decision process look at. It is
// zero where a feed does not tell.
type Rank struct {
	LocalPref, PathLength uint32
	Origin                uint8
	// MEDs count only between routes from one NeighbourAS.
	NeighbourAS, MED uint32
}

// Compare is positive if r is preferred to o.
func (r Rank) Compare(o Rank) int {
	c := cmp.Or(cmp.Compare(r.LocalPref, o.LocalPref), cmp.Compare(o.PathLength, r.PathLength), cmp.Compare(o.Origin, r.Origin))
	if c == 0 && r.NeighbourAS == o.NeighbourAS {
		return cmp.Compare(o.MED, r.MED)
	}
	return c
}

func (p *Path) hops() []Hop {
	if p == nil {
		return nil
	}
	return p.Hops
}

func (p *Path) has(hop Hop) bool {
	return slices.ContainsFunc(p.hops(), func(h Hop) bool { return h.Name == hop.Name })
}

// sameWay reports whether two paths, or the lack of them, treat traffic alike.
func sameWay(a, b *Path) bool {
	return a == b || slices.EqualFunc(a.hops(), b.hops(), func(x, y Hop) bool { return x.Name == y.Name })
}

func (r Route) equal(o Route) bool {
	return sameWay(r.Path, o.Path) && (r.Path == nil || r.Digest == o.Digest && r.Path.Rank == o.Path.Rank)
}

// A Router is one feed's view of one router, and an element of every route vector.
type Router struct {
	Name string
	// AfterGap marks the changes that are made while it is set.
	AfterGap bool

	// epoch counts its snapshots.
	epoch     uint32
	igpRoutes int
	places    []string
}
