package watch

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
	"github.com/osrg/gobgp/v4/pkg/packet/mrt"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const ownAS = 65000

// A speaker is a BGP peer, whose messages the tests put in MRT and BMP.
type speaker struct {
	address netip.Addr
	as      uint32
	// As the monitored router sees it.
	bmpType, bmpFlags uint8
	option            bgp.MarshallingOption
}

var (
	ispA  = speaker{address: netip.MustParseAddr("192.0.2.1"), as: 65001}
	ispB  = speaker{address: netip.MustParseAddr("192.0.2.2"), as: 65002}
	epoch = time.Date(2024, 5, 1, 0, 0, 0, 0, time.UTC)
)

func table(from, to int) (prefixes []netip.Prefix) {
	for i := from; i < to; i++ {
		prefixes = append(prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24))
	}
	return prefixes
}

func nlri(prefixes []netip.Prefix, id uint32) (list []bgp.PathNLRI) {
	for _, p := range prefixes {
		list = append(list, bgp.PathNLRI{NLRI: must(bgp.NewIPAddrPrefix(p)), ID: id})
	}
	return list
}

func (s speaker) attributes(prefixes []netip.Prefix, path []uint32) []bgp.PathAttributeInterface {
	var segment bgp.AsPathParamInterface = bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, path)
	if s.option.Use2ByteAS {
		segment = bgp.NewAsPathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint16{uint16(path[0])})
	}
	list := []bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{segment})}
	if prefixes[0].Addr().Is4() {
		return append(list, must(bgp.NewPathAttributeNextHop(s.address)))
	}
	return append(list, must(bgp.NewPathAttributeMpReachNLRI(bgp.RF_IPv6_UC, nlri(prefixes, 0), netip.MustParseAddr("2001:db8::1"))))
}

// announce takes prefixes of one family. The AS path is the speaker's AS by default.
func (s speaker) announce(prefixes []netip.Prefix, path ...uint32) []byte {
	if len(path) == 0 {
		path = []uint32{s.as}
	}
	var v4 []bgp.PathNLRI
	if prefixes[0].Addr().Is4() {
		v4 = nlri(prefixes, uint32(len(path)))
	}
	return must(bgp.NewBGPUpdateMessage(nil, s.attributes(prefixes, path), v4).Serialize(&s.option))
}

// withdraw takes back the paths of one AS, if the speaker sends several.
func (s speaker) withdraw(prefixes []netip.Prefix) []byte {
	if prefixes[0].Addr().Is4() {
		return must(bgp.NewBGPUpdateMessage(nlri(prefixes, 1), nil, nil).Serialize(&s.option))
	}
	unreach := must(bgp.NewPathAttributeMpUnreachNLRI(bgp.RF_IPv6_UC, nlri(prefixes, 1)))
	return must(bgp.NewBGPUpdateMessage(nil, []bgp.PathAttributeInterface{unreach}, nil).Serialize(&s.option))
}

var endOfRIB = must(bgp.NewEndOfRib(bgp.RF_IPv4_UC).Serialize())

func record(second int, kind mrt.MRTType, subtype mrt.MRTSubTyper, body []byte) []byte {
	b := binary.BigEndian.AppendUint32(nil, uint32(epoch.Unix())+uint32(second))
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(kind)), subtype.ToUint16())
	return append(binary.BigEndian.AppendUint32(b, uint32(len(body))), body...)
}

func (s speaker) mrtHead() []byte {
	state := must(mrt.NewBGP4MPStateChange(s.as, ownAS, 0, s.address, netip.MustParseAddr("192.0.2.254"), !s.option.Use2ByteAS, 0, 0))
	b := must(state.Serialize())
	return b[:len(b)-4]
}

func (s speaker) mrt(second int, update []byte) []byte {
	subtype := mrt.MESSAGE_AS4
	if s.option.Use2ByteAS {
		subtype = mrt.MESSAGE
	} else if s.option.AddPath != nil {
		subtype = mrt.MESSAGE_AS4_ADDPATH
	}
	return record(second, mrt.BGP4MP, subtype, append(s.mrtHead(), update...))
}

func (s speaker) mrtState(second int, from, to mrt.BGPState) []byte {
	return record(second, mrt.BGP4MP, mrt.STATE_CHANGE_AS4, append(s.mrtHead(), 0, byte(from), 0, byte(to)))
}

// dump is a table dump in which each speaker has each prefix.
func dump(second int, prefixes []netip.Prefix, speakers ...speaker) []byte {
	var peers []*mrt.Peer
	for _, s := range speakers {
		peers = append(peers, mrt.NewPeer(s.address, s.address, s.as, true))
	}
	b := record(second, mrt.TABLE_DUMPv2, mrt.PEER_INDEX_TABLE, must(mrt.NewPeerIndexTable(ispA.address, "", peers).Serialize()))
	for i, p := range prefixes {
		var entries []*mrt.RibEntry
		for n, s := range speakers {
			entries = append(entries, mrt.NewRibEntry(uint16(n), 0, 0, s.attributes(prefixes[i:i+1], []uint32{s.as}), false))
		}
		subtype := mrt.RIB_IPV4_UNICAST
		if p.Addr().Is6() {
			subtype = mrt.RIB_IPV6_UNICAST
		}
		// For IPv6, gobgp would write an AFI and a SAFI that the format does not have.
		rib := must(mrt.NewRib(uint32(i), bgp.RF_IPv4_UC, must(bgp.NewIPAddrPrefix(p)), entries).Serialize())
		b = append(b, record(second, mrt.TABLE_DUMPv2, subtype, rib)...)
	}
	return b
}

func bmpMessage(kind uint8, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(append(binary.BigEndian.AppendUint32([]byte{3}, uint32(6+len(body))), kind), body...)
}

func initiation(name string) []byte {
	return bmpMessage(bmp.BMP_MSG_INITIATION, []byte{0, 2, 0, byte(len(name))}, []byte(name))
}

func (s speaker) peerHeader() []byte {
	return must(bmp.NewBMPPeerHeader(s.bmpType, s.bmpFlags, 0, s.address, s.as, s.address, 0).Serialize())
}

func (s speaker) peerUp() []byte {
	open := func(as uint32) []byte {
		// An ADD-PATH with no family is what FRR sends for its Loc-RIB.
		var tuples []*bgp.CapAddPathTuple
		if s.option.AddPath != nil {
			tuples = append(tuples, bgp.NewCapAddPathTuple(bgp.RF_IPv4_UC, bgp.BGP_ADD_PATH_BOTH))
		}
		capabilities := bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{bgp.NewCapAddPath(tuples), bgp.NewCapFourOctetASNumber(as)})
		return must(must(bgp.NewBGPOpenMessage(bgp.AS_TRANS, 90, s.address, []bgp.OptionParameterInterface{capabilities})).Serialize())
	}
	return bmpMessage(bmp.BMP_MSG_PEER_UP_NOTIFICATION, s.peerHeader(), make([]byte, 20), open(ownAS), open(s.as))
}

func (s speaker) peerDown() []byte {
	return bmpMessage(bmp.BMP_MSG_PEER_DOWN_NOTIFICATION, s.peerHeader(), []byte{bmp.BMP_PEER_DOWN_REASON_REMOTE_NO_NOTIFICATION})
}

func (s speaker) monitor(update []byte) []byte {
	return bmpMessage(bmp.BMP_MSG_ROUTE_MONITORING, s.peerHeader(), update)
}

// session is a peer that comes up with its routes.
func (s speaker) session(prefixes []netip.Prefix, path ...uint32) []byte {
	return slices.Concat(s.peerUp(), s.monitor(s.announce(prefixes, path...)), s.monitor(endOfRIB))
}

var addPath = bgp.MarshallingOption{AddPath: map[bgp.Family]bgp.BGPAddPathMode{bgp.RF_IPv4_UC: bgp.BGP_ADD_PATH_BOTH}}
