package probe

import (
	"encoding/binary"
	"net/netip"
)

// ospfReader remembers which instances of LSAs each router has sent.
type ospfReader map[sentLSA]bool

type sentLSA struct {
	by netip.Addr
	// id is the type, link state ID, advertising router and sequence number.
	id [13]byte
	// Flushing an LSA sends it again with the same sequence number.
	flushed bool
}

// read takes a packet of OSPFv2 (RFC 2328 A.3) or OSPFv3 (RFC 5340 A.3).
func (r ospfReader) read(from netip.Addr, packet []byte) (kinds []Kind) {
	const hello, description, update, lsaHeader, maxAge = 1, 2, 4, 20, 3600
	header := 24
	if from.Is6() {
		header = 16
	}
	if len(packet) < header+4 {
		return nil
	}
	switch packet[1] {
	case hello:
		return []Kind{OSPFHello}
	case description:
		return []Kind{OSPFExchange}
	case update:
		rest := packet[header+4:]
		for n := binary.BigEndian.Uint32(packet[header:]); n > 0 && len(rest) >= lsaHeader; n-- {
			lsa := sentLSA{from, [13]byte(rest[3:16]), binary.BigEndian.Uint16(rest) == maxAge}
			if r[lsa] {
				kinds = append(kinds, OSPFRetransmission)
			} else {
				kinds = append(kinds, OSPFAdvertisement)
			}
			r[lsa] = true
			rest = rest[min(max(int(binary.BigEndian.Uint16(rest[18:])), lsaHeader), len(rest)):]
		}
	}
	return kinds
}
