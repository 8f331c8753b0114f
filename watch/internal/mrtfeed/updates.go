package mrtfeed

import (
	"fmt"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/mrt"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

var everyPath = map[bgp.Family]bgp.BGPAddPathMode{bgp.RF_IPv4_UC: bgp.BGP_ADD_PATH_BOTH, bgp.RF_IPv6_UC: bgp.BGP_ADD_PATH_BOTH}

// readMessage takes a BGP4MP record. Only one that is sound moves the clock.
func (r *Replay) readMessage(f *file) error {
	option, isState := &bgp.MarshallingOption{ExtendedMessage: true}, false
	switch subtype := mrt.MRTSubTypeBGP4MP(f.header.SubType); subtype {
	case mrt.STATE_CHANGE, mrt.STATE_CHANGE_AS4:
		option.Use2ByteAS, isState = subtype == mrt.STATE_CHANGE, true
	case mrt.MESSAGE, mrt.MESSAGE_AS4:
		option.Use2ByteAS = subtype == mrt.MESSAGE
	case mrt.MESSAGE_ADDPATH, mrt.MESSAGE_AS4_ADDPATH:
		option.Use2ByteAS, option.AddPath = subtype == mrt.MESSAGE_ADDPATH, everyPath
	case mrt.MESSAGE_LOCAL, mrt.MESSAGE_AS4_LOCAL, mrt.MESSAGE_LOCAL_ADDPATH, mrt.MESSAGE_AS4_LOCAL_ADDPATH:
		return nil // what the collector sent
	default:
		return fmt.Errorf("a BGP4MP record has the unknown subtype %d", subtype)
	}
	head, rest, err := splitRecord(f.body[:len(f.body):len(f.body)], option.Use2ByteAS)
	if err != nil {
		return err
	}
	if isState {
		r.engine.Advance(f.time())
		r.changeState(r.peer(head.PeerIpAddress, head.PeerAS), head)
		return nil
	}
	message, err := parse(func() (*bgp.BGPMessage, error) { return bgp.ParseBGPMessage(rest, option) })
	if err != nil {
		return err
	}
	r.engine.Advance(f.time())
	if update, ok := message.Body.(*bgp.BGPUpdate); ok {
		r.update(r.peer(head.PeerIpAddress, head.PeerAS), update, option.AddPath != nil)
	}
	return nil
}

// splitRecord reads any record as a state change, which starts alike. gobgp
// would parse a message without regard to two-byte AS numbers and path identifiers.
func splitRecord(body []byte, twoByteAS bool) (*mrt.BGP4MPStateChange, []byte, error) {
	subtype, size := mrt.STATE_CHANGE_AS4, 12
	if twoByteAS {
		subtype, size = mrt.STATE_CHANGE, 8
	}
	m, err := parse(func() (*mrt.MRTMessage, error) {
		return mrt.ParseBody(body, &mrt.MRTHeader{Type: mrt.BGP4MP, SubType: uint16(subtype)})
	})
	if err != nil {
		return nil, nil, err
	}
	head, _ := m.Body.(*mrt.BGP4MPStateChange)
	return head, body[size+2*head.PeerIpAddress.BitLen()/8:], nil
}

// changeState takes the loss of an iBGP session as a gap, since the router goes
// on as before. That of an eBGP session closes an exit.
func (r *Replay) changeState(p *peer, change *mrt.BGP4MPStateChange) {
	up, internal := change.NewState == mrt.ESTABLISHED, change.PeerAS == change.LocalAS
	if up && !p.down || !up && (p.down || change.OldState != mrt.ESTABLISHED) {
		return
	}
	p.down = !up
	clear(p.rib)
	switch {
	case internal && up:
		r.engine.Mark(p.Router)
		p.resyncs, p.AfterGap = [2]bool{true, true}, true
	case internal:
		r.notice(fmt.Errorf("the collector lost its session with %s at %s; a route that changed and came back before its return was missed",
			p.Name, r.engine.Now().Format("2006-01-02 15:04:05 MST")))
	case up:
		r.engine.SetSession(p.Router, collector, true)
	default:
		r.engine.SetSession(p.Router, collector, false)
		r.engine.Mark(p.Router)
		r.engine.Sweep(p.Router, func(engine.Key) bool { return true })
	}
}

func (r *Replay) update(p *peer, update *bgp.BGPUpdate, addPath bool) {
	if end, family := update.IsEndOfRib(); end {
		if i := slices.Index(bgproute.Families, family); i >= 0 && p.resyncs[i] {
			r.engine.Sweep(p.Router, func(k engine.Key) bool { return bgproute.Family(k.Prefix) == i })
			p.resyncs[i], p.AfterGap = false, false
		}
	}
	for _, c := range bgproute.Changes(update, 0) {
		k, route := engine.Key{Prefix: c.Prefix}, p.route(c.Attributes)
		if addPath {
			route = p.best(k, c.ID, route)
		}
		if p.dumped[bgproute.Family(c.Prefix)] || p.seen[c.Prefix] {
			r.engine.Change(p.Router, k, route)
			continue
		}
		r.noteOnce("some updates have no table dump before them, so each prefix's first update counts as its route from before; add the dump to see those too")
		p.seen[c.Prefix] = true
		r.engine.Load(p.Router, k, route)
	}
}
