package bmpfeed

import (
	"errors"
	"fmt"
	"net/netip"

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
	up, internal bool
	// postPolicy is set once it has sent such routes. The others are then ignored.
	postPolicy bool
	addPath    map[bgp.Family]bgp.BGPAddPathMode
	paths      bgproute.Paths
	// epoch is the connection in which it was last heard of.
	epoch uint32
	// For each family, whether its dump has yet to end, and whether that is
	// the first of its routes.
	dumps [2]bool
	first bool
}

func (p *peer) isLocRIB() bool { return !p.Address.IsValid() }

func keyOf(h bmp.BMPPeerHeader) peerKey { return peerKey{h.PeerDistinguisher, h.PeerAddress} }

// receive passes over statistics, mirrored messages and types that it does not know.
func (r *router) receive(e *engine.Engine, message []byte) error {
	switch message[bmp.BMP_HEADER_SIZE-1] {
	case bmp.BMP_MSG_PEER_DOWN_NOTIFICATION:
		// The peer is down, whatever the router makes of the reason.
		var h bmp.BMPPeerHeader
		if len(message) <= bmp.BMP_HEADER_SIZE+bmp.BMP_PEER_HEADER_SIZE || h.DecodeFromBytes(message[bmp.BMP_HEADER_SIZE:]) != nil {
			return errors.New("a Peer Down is cut short")
		}
		if p := r.peers[keyOf(h)]; p != nil {
			p.epoch = r.epoch
			r.peerDown(e, p)
		}
	case bmp.BMP_MSG_ROUTE_MONITORING, bmp.BMP_MSG_PEER_UP_NOTIFICATION, bmp.BMP_MSG_INITIATION:
		m, err := bmp.ParseBMPMessageWithOptions(message[:len(message):len(message)], r.options)
		if err != nil {
			return fmt.Errorf("a malformed message: %w", err)
		}
		switch body := m.Body.(type) {
		case *bmp.BMPPeerUpNotification:
			return r.peerUp(e, m.PeerHeader, body)
		case *bmp.BMPRouteMonitoring:
			update, ok := body.BGPUpdate.Body.(*bgp.BGPUpdate)
			if !ok {
				return errors.New("a Route Monitoring message holds no UPDATE")
			}
			r.monitor(e, m.PeerHeader, update)
		}
	}
	return nil
}

func (r *router) options(h bmp.BMPPeerHeader) []*bgp.MarshallingOption {
	option := &bgp.MarshallingOption{ExtendedMessage: true, Use2ByteAS: h.PeerType != bmp.BMP_PEER_TYPE_LOCAL_RIB && h.Flags&bmp.BMP_PEER_FLAG_TWO_AS != 0}
	if p := r.peers[keyOf(h)]; p != nil {
		option.AddPath = p.addPath
	}
	return []*bgp.MarshallingOption{option}
}

// peer finds or makes one, and notes that it is up.
func (r *router) peer(e *engine.Engine, h bmp.BMPPeerHeader) *peer {
	p, known := r.peers[keyOf(h)]
	if !known {
		p = &peer{table: h.PeerDistinguisher}
		r.peers[keyOf(h)] = p
	}
	p.ID, p.Address = h.PeerBGPID, h.PeerAddress
	// One that first shows during a dump was up before the connection.
	inDump := p.epoch != r.epoch && !r.dumpSince.IsZero()
	if inDump {
		p.dumps, p.first = [2]bool{true, true}, !r.loaded
		r.dumping()
	}
	if !p.up && !p.isLocRIB() && (!inDump || r.loaded) {
		e.SetSession(r.Router, p.Address.String(), true)
	}
	p.up, p.epoch = true, r.epoch
	return p
}

func (r *router) peerUp(e *engine.Engine, h bmp.BMPPeerHeader, up *bmp.BMPPeerUpNotification) error {
	sent, okSent := up.SentOpenMsg.Body.(*bgp.BGPOpen)
	received, okReceived := up.ReceivedOpenMsg.Body.(*bgp.BGPOpen)
	if !okSent || !okReceived {
		return errors.New("a Peer Up lacks its OPENs")
	}
	p := r.peer(e, h)
	ours, theirs := readOpen(sent), readOpen(received)
	p.internal, p.addPath = ours.as == h.PeerAS && !p.isLocRIB(), map[bgp.Family]bgp.BGPAddPathMode{}
	for family, mode := range theirs.addPath {
		if p.isLocRIB() || mode&bgp.BGP_ADD_PATH_SEND != 0 && ours.addPath[family]&bgp.BGP_ADD_PATH_RECEIVE != 0 {
			p.addPath[family] = bgp.BGP_ADD_PATH_BOTH
		}
	}
	return nil
}

type open struct {
	as      uint32
	addPath map[bgp.Family]bgp.BGPAddPathMode
}

func readOpen(message *bgp.BGPOpen) open {
	o := open{uint32(message.MyAS), map[bgp.Family]bgp.BGPAddPathMode{}}
	for _, parameter := range message.OptParams {
		capabilities, ok := parameter.(*bgp.OptionParameterCapability)
		if !ok {
			continue
		}
		for _, capability := range capabilities.Capability {
			switch c := capability.(type) {
			case *bgp.CapFourOctetASNumber:
				o.as = c.CapValue
			case *bgp.CapAddPath:
				for _, tuple := range c.Tuples {
					o.addPath[tuple.Family] = tuple.Mode
				}
			}
		}
	}
	return o
}

// peerDown ignores one that was not up: routers tell of each failed attempt too.
func (r *router) peerDown(e *engine.Engine, p *peer) {
	if !p.up {
		return
	}
	p.up, p.dumps = false, [2]bool{}
	if !p.isLocRIB() {
		e.SetSession(r.Router, p.Address.String(), false)
	}
	r.rib.Remove(func(_ engine.Key, c bgproute.Candidate) bool { return c.Source == &p.Source },
		func(k engine.Key, best engine.Route) { e.Change(r.Router, k, best) })
}

func (r *router) monitor(e *engine.Engine, h bmp.BMPPeerHeader, update *bgp.BGPUpdate) {
	p, locRIB := r.peers[keyOf(h)], h.PeerType == bmp.BMP_PEER_TYPE_LOCAL_RIB
	switch {
	case locRIB:
		p = r.peer(e, h)
	case r.locRIB || h.IsAdjRIBOut():
		return
	case p == nil:
		p = r.peer(e, h)
	// FRR withdraws a peer's routes after its Peer Down.
	case !p.up || p.postPolicy && !h.IsPostPolicy():
		return
	}
	if end, family := update.IsEndOfRib(); end {
		p.dumps[0] = p.dumps[0] && family != bgp.RF_IPv4_UC
		p.dumps[1] = p.dumps[1] && family != bgp.RF_IPv6_UC
		return
	}
	changes := bgproute.Changes(update)
	switch {
	case len(changes) == 0:
	case locRIB && !r.locRIB:
		r.locRIB = true
		r.changeView(e, p, func(c bgproute.Candidate) bool { return true })
	case !locRIB && h.IsPostPolicy() && !p.postPolicy:
		p.postPolicy = true
		r.changeView(e, p, func(c bgproute.Candidate) bool { return c.Source == &p.Source })
	}
	build, dumped := func(a *bgproute.Attributes) engine.Path { return r.path(p, a) }, false
	for _, c := range changes {
		k := engine.Key{Prefix: c.Prefix, Table: p.table}
		old := r.rib.Put(k, bgproute.Candidate{Source: &p.Source, ID: c.ID, Route: p.paths.Route(c.Attributes, build), Epoch: r.epoch})
		inDump := c.Attributes != nil && old.Epoch != r.epoch && p.dumps[bgproute.Family(c.Prefix)]
		if dumped = dumped || inDump; inDump && p.first {
			e.Load(r.Router, k, r.rib.Best(k))
		} else {
			e.Change(r.Router, k, r.rib.Best(k))
		}
	}
	if dumped {
		r.dumping()
	}
}

// changeView drops routes for which a truer view has just begun to come from p.
func (r *router) changeView(e *engine.Engine, p *peer, replaced func(bgproute.Candidate) bool) {
	dropped := false
	r.rib.Remove(func(_ engine.Key, c bgproute.Candidate) bool { return replaced(c) }, func(k engine.Key, best engine.Route) {
		e.Load(r.Router, k, best)
		dropped = true
	})
	if dropped {
		p.dumps, p.first = [2]bool{true, true}, true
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
