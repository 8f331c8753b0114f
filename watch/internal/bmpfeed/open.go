package bmpfeed

import (
	"encoding/binary"
	"errors"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// An open is what matters of a BGP OPEN message.
type open struct {
	as      uint32
	addPath map[bgp.Family]bgp.BGPAddPathMode
}

var errOpen = errors.New("a Peer Up has an OPEN that is malformed or cut short")

// readOpen takes the capabilities one by one. gobgp refuses a whole OPEN for one
// that it dislikes, such as the empty ADD-PATH of FRR's Loc-RIB.
func readOpen(b []byte) (o open, rest []byte, err error) {
	const fixed = bgp.BGP_HEADER_LENGTH + 10
	if len(b) < bgp.BGP_HEADER_LENGTH || b[18] != bgp.BGP_MSG_OPEN {
		return o, nil, errOpen
	}
	size := int(binary.BigEndian.Uint16(b[16:]))
	if size == bgp.BGP_HEADER_LENGTH { // FRR's stand-in for one that it has not kept
		return o, b[size:], nil
	}
	if size < fixed || size > len(b) {
		return o, nil, errOpen
	}
	o = open{uint32(binary.BigEndian.Uint16(b[20:])), map[bgp.Family]bgp.BGPAddPathMode{}}
	parameters, head := b[fixed:size], 2
	if len(parameters) >= 3 && parameters[0] == 255 { // RFC 9072
		parameters, head = parameters[3:], 3
	}
	for len(parameters) >= head {
		end := head + int(parameters[head-1])
		if head == 3 {
			end += int(parameters[1]) << 8
		}
		if end > len(parameters) {
			return o, nil, errOpen
		}
		if parameters[0] == bgp.BGP_OPT_CAPABILITY {
			o.readCapabilities(parameters[head:end])
		}
		parameters = parameters[end:]
	}
	return o, b[size:], nil
}

func (o *open) readCapabilities(b []byte) {
	for ; len(b) >= 2 && len(b) >= 2+int(b[1]); b = b[2+int(b[1]):] {
		switch value := b[2 : 2+int(b[1])]; bgp.BGPCapabilityCode(b[0]) {
		case bgp.BGP_CAP_FOUR_OCTET_AS_NUMBER:
			if len(value) == 4 {
				o.as = binary.BigEndian.Uint32(value)
			}
		case bgp.BGP_CAP_ADD_PATH:
			for ; len(value) >= 4; value = value[4:] {
				o.addPath[bgp.NewFamily(binary.BigEndian.Uint16(value), value[2])] = bgp.BGPAddPathMode(value[3])
			}
		}
	}
}
