package mrtfeed

import (
	"context"
	"errors"
	"fmt"

	"github.com/osrg/gobgp/v4/pkg/packet/mrt"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A dump is a table dump that is being read.
type dump struct {
	peers []*peer
	// covers holds the peers that have routes in it, with their families.
	covers map[*peer][2]bool
}

// readDump takes a whole dump as of its first record, so that no update falls
// in between. What a later dump has otherwise, the updates have missed.
func (r *Replay) readDump(ctx context.Context, f *file) {
	d, faults := &dump{covers: map[*peer][2]bool{}}, f.faults.Count
	for first := true; !f.ended && f.header.Type == mrt.TABLE_DUMPv2 && ctx.Err() == nil; first = false {
		if isIndex := f.header.SubType == uint16(mrt.PEER_INDEX_TABLE); isIndex && !first {
			break
		}
		if err := r.readDumpRecord(d, f); err != nil {
			f.faults.Skip(f.offset, err)
		}
		f.next()
	}
	for p, families := range d.covers {
		// A route that a damaged dump lacks may be in the damaged part.
		if f.faults.Count == faults && ctx.Err() == nil && p.dumped != [2]bool{} {
			r.engine.Sweep(p.Router, func(k engine.Key) bool { return families[bgproute.Family(k.Prefix)] })
		}
		p.dumped = [2]bool{p.dumped[0] || families[0], p.dumped[1] || families[1]}
		p.AfterGap, p.down = false, false
	}
}

func (r *Replay) readDumpRecord(d *dump, f *file) error {
	addPath := false
	switch mrt.MRTSubTypeTableDumpv2(f.header.SubType) {
	case mrt.PEER_INDEX_TABLE, mrt.RIB_IPV4_UNICAST, mrt.RIB_IPV6_UNICAST:
	case mrt.RIB_IPV4_UNICAST_ADDPATH, mrt.RIB_IPV6_UNICAST_ADDPATH:
		addPath = true
	default:
		return nil
	}
	m, err := parse(func() (*mrt.MRTMessage, error) { return mrt.ParseBody(f.body[:len(f.body):len(f.body)], &f.header) })
	if err != nil {
		return err
	}
	switch body := m.Body.(type) {
	case *mrt.PeerIndexTable:
		for _, entry := range body.Peers {
			p := r.peer(entry.IpAddress, entry.AS)
			p.ID, d.peers = entry.BgpId, append(d.peers, p)
			r.engine.Claim(p.Router, p.Name, p.ID.String())
		}
	case *mrt.Rib:
		return r.readRIB(d, body, addPath)
	}
	return nil
}

func (r *Replay) readRIB(d *dump, rib *mrt.Rib, addPath bool) error {
	k := engine.Key{Prefix: bgproute.Prefix(rib.Prefix)}
	if !k.Prefix.IsValid() {
		return errors.New("a RIB record has no valid prefix")
	}
	family := bgproute.Family(k.Prefix)
	for _, entry := range rib.Entries {
		if int(entry.PeerIndex) >= len(d.peers) {
			return fmt.Errorf("a RIB record names peer %d, and the index before it has %d", entry.PeerIndex, len(d.peers))
		}
		if addPath {
			delete(d.peers[entry.PeerIndex].rib, k)
		}
	}
	if addPath {
		for _, entry := range rib.Entries {
			p := d.peers[entry.PeerIndex]
			p.best(k, entry.PathIdentifier, p.route(new(bgproute.Read(entry.PathAttributes, family == 1, 0))))
		}
	}
	for _, entry := range rib.Entries {
		p := d.peers[entry.PeerIndex]
		families, begun := d.covers[p]
		if !begun {
			r.engine.Mark(p.Router)
			p.AfterGap = true
		}
		families[family] = true
		d.covers[p] = families
		route := p.rib.Best(k)
		if !addPath {
			route = p.route(new(bgproute.Read(entry.PathAttributes, family == 1, 0)))
		}
		if p.dumped[family] {
			r.engine.Change(p.Router, k, route)
		} else {
			r.engine.Load(p.Router, k, route)
		}
	}
	return nil
}
