// Package bgproute makes an engine's routes of BGP messages, for the feeds that
// carry those.
package bgproute

import (
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/vroom-net/vroom/watch/internal/engine"
)

// Attributes are what matters of a route's path attributes.
type Attributes struct {
	NextHop netip.Addr
	Rank    engine.Rank
	// Digest covers the AS path and the communities.
	Digest uint32
}

// Read takes the next hop from MP_REACH_NLRI if multiprotocol is set, or if
// there is no other. It drops ownAS from the front of the AS path, where FRR's
// BMP puts it in routes from eBGP.
func Read(attributes []bgp.PathAttributeInterface, multiprotocol bool, ownAS uint32) Attributes {
	a := Attributes{Rank: engine.Rank{LocalPref: 100}}
	for _, attribute := range attributes {
		switch v := attribute.(type) {
		case *bgp.PathAttributeNextHop:
			if !multiprotocol || !a.NextHop.IsValid() {
				a.NextHop = v.Value
			}
		case *bgp.PathAttributeMpReachNLRI:
			if multiprotocol || !a.NextHop.IsValid() {
				a.NextHop = v.Nexthop.Unmap()
			}
		case *bgp.PathAttributeOrigin:
			a.Rank.Origin = v.Value
		case *bgp.PathAttributeLocalPref:
			a.Rank.LocalPref = v.Value
		case *bgp.PathAttributeMultiExitDisc:
			a.Rank.MED = v.Value
		case *bgp.PathAttributeAsPath:
			a.readPath(v, ownAS)
		case *bgp.PathAttributeCommunities:
			for _, c := range v.Value {
				a.Digest += mix(1, c)
			}
		case *bgp.PathAttributeLargeCommunities:
			for _, c := range v.Values {
				a.Digest += mix(mix(mix(2, c.ASN), c.LocalData1), c.LocalData2)
			}
		}
	}
	return a
}

func (a *Attributes) readPath(path *bgp.PathAttributeAsPath, ownAS uint32) {
	var digest uint32
	for i, segment := range path.Value {
		a.Rank.PathLength += uint32(segment.ASLen())
		list := segment.GetAS()
		if i == 0 && len(list) > 1 && list[0] == ownAS && segment.GetType() == bgp.BGP_ASPATH_ATTR_TYPE_SEQ {
			list, a.Rank.PathLength = list[1:], a.Rank.PathLength-1
		}
		for _, as := range list {
			if digest = mix(digest, as); a.Rank.NeighbourAS == 0 && segment.GetType() == bgp.BGP_ASPATH_ATTR_TYPE_SEQ {
				a.Rank.NeighbourAS = as
			}
		}
	}
	a.Digest += digest
}

func mix(h, v uint32) uint32 {
	h = (h*0x9e3779b1 + v + 1) * 0x85ebca6b
	return h ^ h>>15
}

// Prefix returns an invalid one for what is not IPv4 or IPv6.
func Prefix(nlri bgp.NLRI) netip.Prefix {
	if p, ok := nlri.(*bgp.IPAddrPrefix); ok {
		return p.Prefix.Masked()
	}
	return netip.Prefix{}
}

// A Change is one prefix of an update.
type Change struct {
	Prefix netip.Prefix
	// ID tells a peer's paths for one prefix apart (RFC 7911).
	ID uint32
	// Nil for a withdrawal.
	Attributes *Attributes
}

// Changes lists an update's IPv4 and IPv6 unicast prefixes, withdrawals first.
func Changes(update *bgp.BGPUpdate, ownAS uint32) (changes []Change) {
	add := func(list []bgp.PathNLRI, a *Attributes) {
		for _, nlri := range list {
			if prefix := Prefix(nlri.NLRI); prefix.IsValid() {
				changes = append(changes, Change{prefix, nlri.ID, a})
			}
		}
	}
	add(update.WithdrawnRoutes, nil)
	for _, attribute := range update.PathAttributes {
		if v, ok := attribute.(*bgp.PathAttributeMpUnreachNLRI); ok && v.SAFI == bgp.SAFI_UNICAST {
			add(v.Value, nil)
		}
	}
	if len(update.NLRI) > 0 {
		add(update.NLRI, new(Read(update.PathAttributes, false, ownAS)))
	}
	for _, attribute := range update.PathAttributes {
		if v, ok := attribute.(*bgp.PathAttributeMpReachNLRI); ok && v.SAFI == bgp.SAFI_UNICAST {
			add(v.Value, new(Read(update.PathAttributes, true, ownAS)))
		}
	}
	return changes
}

// Paths lets a peer's routes share their paths. The zero value is ready.
type Paths struct {
	known map[Attributes]*engine.Path
}

// Route calls build, which need not fill in the rank, for a path that is new.
func (p *Paths) Route(a *Attributes, build func(*Attributes) engine.Path) engine.Route {
	if a == nil {
		return engine.Route{}
	}
	key := Attributes{NextHop: a.NextHop, Rank: a.Rank}
	path := p.known[key]
	if path == nil {
		// MEDs may take ever new values.
		if p.known == nil || len(p.known) == 4096 {
			p.known = map[Attributes]*engine.Path{}
		}
		path = new(build(a))
		path.Protocol, path.Rank, p.known[key] = engine.BGP, a.Rank, path
	}
	return engine.Route{Path: path, Digest: a.Digest}
}

// Families are those that are watched.
var Families = []bgp.Family{bgp.RF_IPv4_UC, bgp.RF_IPv6_UC}

// Family is the place of a prefix's in Families.
func Family(p netip.Prefix) int {
	if p.Addr().Is4() {
		return 0
	}
	return 1
}
