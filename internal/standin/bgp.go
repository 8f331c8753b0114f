package standin

import (
	"bytes"
	"time"

	"golang.org/x/sys/unix"
)

// RFC 4271.
const (
	portBGP         = 179
	bgpOpenVersion4 = 0x0104 // the type, and the body's first byte
	bgpOpenTimeout  = 4 * time.Minute

	tcpFIN = 0x01
	tcpRST = 0x04
)

var bgpMarker = bytes.Repeat([]byte{0xff}, 16)

// An OPEN is the first thing on a connection, so it starts a segment.
var bgp = &protocol{
	name: "BGP",
	matches: func(p packet) bool {
		b := p.payload
		return p.proto == unix.IPPROTO_TCP && (p.fromPort == portBGP || p.toPort == portBGP) &&
			(endsConnection(p) || len(b) >= 24 && bytes.HasPrefix(b, bgpMarker) && be.Uint16(b[18:]) == bgpOpenVersion4)
	},
	read: readBGP,
	scope: func(p packet, outgoing bool) uint32 {
		if outgoing {
			return uint32(p.fromPort)<<16 | uint32(p.toPort)
		}
		return uint32(p.toPort)<<16 | uint32(p.fromPort)
	},
	negotiated: true,
	routed:     true,
}

func endsConnection(p packet) bool { return p.transport[13]&(tcpFIN|tcpRST) != 0 }

func readBGP(ours packet, theirs *packet) terms {
	if theirs == nil {
		return terms{}
	}
	hold := seconds(min(be.Uint16(ours.payload[22:]), be.Uint16(theirs.payload[22:])))
	if hold == 0 {
		return terms{}
	}
	return terms{interval: hold / 3, timeout: hold, neighbours: []string{ours.to.String()}}
}
