package mrtfeed

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A peer is a router that sends the collector its routes.
type peer struct {
	*engine.Router
	bgproute.Source
	as    uint32
	paths bgproute.Paths
	// rib is used for the prefixes that come with path identifiers.
	rib bgproute.RIB
	// dumped says for each family whether its table is known. If not, seen
	// holds the prefixes whose first routes have come.
	dumped [2]bool
	seen   map[netip.Prefix]bool
	down   bool
	// resyncs is set from the return of an iBGP session until its End-of-RIB.
	resyncs [2]bool
}

func (r *Replay) peer(address netip.Addr, as uint32) *peer {
	p := r.peers[address]
	if p == nil {
		p = &peer{Router: &engine.Router{Name: address.String()}, rib: bgproute.RIB{}, seen: map[netip.Prefix]bool{}}
		p.Address, r.peers[address] = address, p
		r.engine.Claim(p.Router, p.Name)
	}
	p.as = as
	return p
}

func (p *peer) route(a *bgproute.Attributes) engine.Route { return p.paths.Route(a, p.path) }

// path tells eBGP from iBGP by the AS path, since a table dump does not say. A
// peer in another AS is an exit itself. One in ours leads to another of ours,
// or to an exit of its own.
func (p *peer) path(a *bgproute.Attributes) engine.Path {
	// gobgp finds no next hop in dumps that spell out MP_REACH_NLRI, as Quagga's do.
	next := cmp.Or(a.NextHop, p.Address)
	hop := engine.Hop{Name: next.String(), Peer: next.String()}
	switch {
	case a.Rank.NeighbourAS == p.as:
		hop.Peer = collector
	case next != p.Address && next != p.ID:
		hop.Place = hop.Name
	case a.Rank.NeighbourAS == 0:
		hop = engine.Hop{Name: "local"}
	default:
		hop.Name = fmt.Sprint("AS", a.Rank.NeighbourAS)
		hop.Peer = hop.Name
	}
	return engine.Path{Hops: []engine.Hop{hop}}
}

// collector is the neighbour in a peer's session with whatever wrote the files.
const collector = "the collector"

// best returns the route that wins once one with a path identifier has changed.
func (p *peer) best(k engine.Key, id uint32, route engine.Route) engine.Route {
	p.rib.Put(k, bgproute.Candidate{Source: &p.Source, ID: id, Route: route})
	return p.rib.Best(k)
}
