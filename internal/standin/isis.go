package standin

import (
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// ISO 10589, RFC 5303 and RFC 7602.
const (
	isisPrefix = 0xfefe0383 // the LLC header, and the PDU's first byte
	llcSize    = 3

	isisLevel1Hello       = 15
	isisLevel2Hello       = 16
	isisPointToPointHello = 17

	// Where the options start.
	isisLANHelloSize          = 27
	isisPointToPointHelloSize = 20

	isisLANNeighbours  = 6
	isisSequenceNumber = 11
	isisThreeWay       = 240
	isisThreeWayDown   = 2
)

var isis = &protocol{
	name: "IS-IS",
	matches: func(p packet) bool {
		_, ok := isisOptions(p)
		return ok
	},
	read:  readISIS,
	scope: func(p packet, _ bool) uint32 { return uint32(isisType(p)) },
}

func isisType(p packet) uint8 { return p.payload[llcSize+4] & 0x1f }

// isisOptions returns the options of a hello.
func isisOptions(p packet) ([]byte, bool) {
	if p.etherType != unix.ETH_P_802_2 || len(p.payload) < llcSize+isisPointToPointHelloSize || be.Uint32(p.payload) != isisPrefix {
		return nil, false
	}
	start := isisLANHelloSize
	switch isisType(p) {
	case isisLevel1Hello, isisLevel2Hello:
	case isisPointToPointHello:
		start = isisPointToPointHelloSize
	default:
		return nil, false
	}
	pdu := p.payload[llcSize:]
	end := int(be.Uint16(pdu[17:]))
	if end < start || end > len(pdu) {
		return nil, false
	}
	return pdu[start:end], true
}

// A hello has its holding time, which a DIS shortens, but not its interval. An
// HMAC covers nothing that changes, and so does not stand in the way.
func readISIS(p packet, _ *packet) terms {
	t := terms{timeout: seconds(be.Uint16(p.payload[llcSize+15:]))}
	t.replayable = t.timeout > 0
	if isisType(p) == isisPointToPointHello {
		t.neighbours = []string{""} // unless the three-way handshake knows better
	}
	list, _ := isisOptions(p)
	for kind, value := range options(list, 1) {
		switch {
		case kind == isisLANNeighbours:
			for ; len(value) >= 6; value = value[6:] {
				t.neighbours = append(t.neighbours, net.HardwareAddr(value[:6]).String())
			}
		case kind == isisThreeWay && len(value) > 0 && value[0] == isisThreeWayDown:
			t.neighbours = nil
		case kind == isisThreeWay && len(value) >= 11:
			t.neighbours = []string{fmt.Sprintf("%x.%x.%x", value[5:7], value[7:9], value[9:11])}
		case kind == isisSequenceNumber:
			t.replayable, t.reason = false, reasonSequenced
		}
	}
	return t
}
