package bmpfeed

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A peerKey with no address is a Loc-RIB.
type peerKey struct {
	table   uint64
	address netip.Addr
}

type peer struct {
	bgproute.Source
	table        uint64
	ownAS        uint32
	up, internal bool
	// postPolicy is set once it has sent such routes. The others are then ignored.
	postPolicy bool
	addPath    map[bgp.Family]bgp.BGPAddPathMode
	paths      bgproute.Paths
	// epoch is the connection in which it was last heard of.
	epoch uint32
	// For each family, whether a dump of its routes has yet to end, and whether
	// one has ever ended.
	dumps, known [2]bool
	// unmarked is for a dump that was taken as ended without its End-of-RIB.
	unmarked [2]bool
}

func (p *peer) isLocRIB() bool { return !p.Address.IsValid() }

func keyOf(h bmp.BMPPeerHeader) peerKey { return peerKey{h.PeerDistinguisher, h.PeerAddress} }

// receive passes over statistics, mirrored messages and types that it does not know.
func (r *router) receive(e *engine.Engine, message []byte) error {
	switch kind := message[bmp.BMP_HEADER_SIZE-1]; kind {
	case bmp.BMP_MSG_PEER_UP_NOTIFICATION, bmp.BMP_MSG_PEER_DOWN_NOTIFICATION:
		var h bmp.BMPPeerHeader
		const headers = bmp.BMP_HEADER_SIZE + bmp.BMP_PEER_HEADER_SIZE
		if len(message) <= headers || h.DecodeFromBytes(message[bmp.BMP_HEADER_SIZE:]) != nil {
			return errors.New("a Peer Up or Peer Down is cut short")
		}
		if kind == bmp.BMP_MSG_PEER_UP_NOTIFICATION {
			return r.peerUp(e, h, message[headers:])
		}
		// The peer is down, whatever the router makes of the reason.
		if p := r.peers[keyOf(h)]; p != nil {
			p.epoch = r.epoch
			r.peerDown(e, p)
		}
	case bmp.BMP_MSG_ROUTE_MONITORING, bmp.BMP_MSG_INITIATION:
		m, err := r.parse(message[:len(message):len(message)])
		if err != nil {
			return fmt.Errorf("a malformed message: %w", err)
		}
		if body, ok := m.Body.(*bmp.BMPRouteMonitoring); ok {
			update, ok := body.BGPUpdate.Body.(*bgp.BGPUpdate)
			if !ok {
				return errors.New("a Route Monitoring message holds no UPDATE")
			}
			r.monitor(e, m.PeerHeader, update)
		}
	}
	return nil
}

// parse also takes two-byte AS numbers that the header does not announce. FRR
// before 10.7 sends those for a peer that lacks four-byte ones, or is being reset.
func (r *router) parse(message []byte) (*bmp.BMPMessage, error) {
	m, err := bmp.ParseBMPMessageWithOptions(message, r.options(false))
	if err == nil {
		return m, nil
	}
	if m, again := bmp.ParseBMPMessageWithOptions(message, r.options(true)); again == nil {
		return m, nil
	}
	return nil, err
}

func (r *router) options(twoByteAS bool) func(bmp.BMPPeerHeader) []*bgp.MarshallingOption {
	return func(h bmp.BMPPeerHeader) []*bgp.MarshallingOption {
		announced := h.PeerType != bmp.BMP_PEER_TYPE_LOCAL_RIB && h.Flags&bmp.BMP_PEER_FLAG_TWO_AS != 0
		option := &bgp.MarshallingOption{ExtendedMessage: true, Use2ByteAS: twoByteAS || announced}
		if p := r.peers[keyOf(h)]; p != nil {
			option.AddPath = p.addPath
		}
		return []*bgp.MarshallingOption{option}
	}
}

// peer finds or makes one, and notes that it is up.
func (r *router) peer(e *engine.Engine, h bmp.BMPPeerHeader) *peer {
	p := r.peers[keyOf(h)]
	if p == nil {
		// After the first dump, a new peer is known to have had no routes.
		p = &peer{table: h.PeerDistinguisher, known: [2]bool{r.loaded, r.loaded}}
		r.peers[keyOf(h)] = p
	}
	p.ID, p.Address = h.PeerBGPID, h.PeerAddress
	// One that first shows during a dump was up before the connection.
	inDump := p.epoch != r.epoch && !r.dumpSince.IsZero()
	if inDump {
		p.dumps = [2]bool{true, true}
		r.dumping()
	}
	if !p.up && !p.isLocRIB() && (!inDump || r.loaded) {
		e.SetSession(r.Router, p.Address.String(), true)
	}
	p.up, p.epoch = true, r.epoch
	return p
}

func (r *router) peerUp(e *engine.Engine, h bmp.BMPPeerHeader, body []byte) error {
	const addressAndPorts = 20
	// The peer is up, and its routes count, even if its OPENs cannot be read.
	p := r.peer(e, h)
	ours, rest, errOurs := readOpen(body[min(addressAndPorts, len(body)):])
	theirs, _, errTheirs := readOpen(rest)
	r.as = cmp.Or(ours.as, r.as)
	p.ownAS = r.as
	p.internal, p.addPath = p.ownAS == h.PeerAS && !p.isLocRIB(), map[bgp.Family]bgp.BGPAddPathMode{}
	for family, mode := range theirs.addPath {
		if mode&bgp.BGP_ADD_PATH_SEND != 0 && (p.isLocRIB() || ours.addPath[family]&bgp.BGP_ADD_PATH_RECEIVE != 0) {
			p.addPath[family] = bgp.BGP_ADD_PATH_BOTH
		}
	}
	return cmp.Or(errOurs, errTheirs)
}

// peerDown ignores one that was not up: routers tell of each failed attempt too.
func (r *router) peerDown(e *engine.Engine, p *peer) {
	if !p.up {
		return
	}
	p.up, p.dumps, p.unmarked = false, [2]bool{}, [2]bool{}
	if !p.isLocRIB() {
		e.SetSession(r.Router, p.Address.String(), false)
	}
	r.withdraw(e, func(_ engine.Key, c bgproute.Candidate) bool { return c.Source == &p.Source })
}

func (r *router) monitor(e *engine.Engine, h bmp.BMPPeerHeader, update *bgp.BGPUpdate) {
	p, locRIB := r.peers[keyOf(h)], h.PeerType == bmp.BMP_PEER_TYPE_LOCAL_RIB
	switch {
	case locRIB:
		p = r.peer(e, h)
		p.ownAS = h.PeerAS
	case r.locRIB || h.IsAdjRIBOut():
		return
	case p == nil:
		p = r.peer(e, h)
	// FRR withdraws a peer's routes after its Peer Down.
	case !p.up || p.postPolicy && !h.IsPostPolicy():
		return
	}
	if end, family := update.IsEndOfRib(); end {
		if i := slices.Index(bgproute.Families, family); i >= 0 {
			r.endOfRIB(e, p, i)
		}
		return
	}
	changes := bgproute.Changes(update, p.ownAS)
	switch {
	case len(changes) == 0:
	case locRIB && !r.locRIB:
		r.locRIB = true
		r.changeView(e, p, func(bgproute.Candidate) bool { return true })
	case !locRIB && h.IsPostPolicy() && !p.postPolicy:
		p.postPolicy = true
		r.changeView(e, p, func(c bgproute.Candidate) bool { return c.Source == &p.Source })
	}
	build, dumped := func(a *bgproute.Attributes) engine.Path { return r.path(p, a) }, false
	for _, c := range changes {
		k := engine.Key{Prefix: c.Prefix, Table: p.table}
		old := r.rib.Put(k, bgproute.Candidate{Source: &p.Source, ID: c.ID, Route: p.paths.Route(c.Attributes, build), Epoch: r.epoch})
		inDump := c.Attributes != nil && old.Epoch != r.epoch && p.dumps[bgproute.Family(c.Prefix)]
		if dumped = dumped || inDump; inDump && !p.known[bgproute.Family(c.Prefix)] {
			e.Load(r.Router, k, r.rib.Best(k))
		} else {
			e.Change(r.Router, k, r.rib.Best(k))
		}
	}
	if dumped {
		r.dumping()
	}
}

func (r *router) endOfRIB(e *engine.Engine, p *peer, family int) {
	if p.unmarked[family] && !p.dumps[family] {
		r.endedLate()
	}
	if p.dumps[family] && r.epoch > 1 {
		r.withdraw(e, func(k engine.Key, c bgproute.Candidate) bool {
			return c.Source == &p.Source && c.Epoch != r.epoch && bgproute.Family(k.Prefix) == family
		})
	}
	p.dumps[family], p.known[family], p.unmarked[family] = false, true, false
}

func (r *router) withdraw(e *engine.Engine, match func(engine.Key, bgproute.Candidate) bool) {
	r.rib.Remove(match, func(k engine.Key, best engine.Route) { e.Change(r.Router, k, best) })
}

// changeView drops routes for which a truer view has just begun to come from p.
func (r *router) changeView(e *engine.Engine, p *peer, replaced func(bgproute.Candidate) bool) {
	dropped := false
	r.rib.Remove(func(_ engine.Key, c bgproute.Candidate) bool { return replaced(c) }, func(k engine.Key, best engine.Route) {
		e.Load(r.Router, k, best)
		dropped = true
	})
	if dropped {
		p.dumps, p.known = [2]bool{true, true}, [2]bool{}
		r.dumping()
	}
}

// path makes that of a route from p. A Loc-RIB does not say which peer a route
// came from, so its next hop must tell.
func (r *router) path(p *peer, a *bgproute.Attributes) engine.Path {
	if !a.NextHop.IsValid() || a.NextHop.IsUnspecified() {
		return engine.Path{Hops: []engine.Hop{{Name: "local"}}}
	}
	hop := engine.Hop{Name: a.NextHop.String(), Peer: p.Address.String()}
	if !p.isLocRIB() {
		return engine.Path{Hops: []engine.Hop{hop}, Internal: p.internal}
	}
	hop.Peer = hop.Name
	if from := r.peers[peerKey{p.table, a.NextHop}]; from != nil {
		return engine.Path{Hops: []engine.Hop{hop}, Internal: from.internal}
	}
	path := engine.Path{Hops: []engine.Hop{hop}}
	for _, other := range r.peers {
		path.Internal = path.Internal || other.internal
	}
	return path
}
