package standin

// RFC 2328, RFC 5340 and RFC 7166.
const (
	protoOSPF = 89
	ospfHello = 1

	// Where the list of neighbours starts.
	ospfv2HelloSize = 44
	ospfv3HelloSize = 36

	ospfv2Cryptographic = 2 // and the types above it
	ospfv3Trailer       = 0x04
)

var (
	ospfv2 = &protocol{name: "OSPFv2", matches: matchOSPF(2, ospfv2HelloSize), read: readOSPFv2, scope: ospfScope}
	ospfv3 = &protocol{name: "OSPFv3", matches: matchOSPF(3, ospfv3HelloSize), read: readOSPFv3, scope: ospfScope}
)

func matchOSPF(version uint8, size int) func(packet) bool {
	return func(p packet) bool {
		b := p.payload
		return p.proto == protoOSPF && len(b) >= size && b[0] == version && b[1] == ospfHello &&
			int(be.Uint16(b[2:])) >= size && int(be.Uint16(b[2:])) <= len(b)
	}
}

// ospfScope mixes the area with the instance, which both versions have in the
// same byte (RFC 6549).
func ospfScope(p packet, _ bool) uint32 { return be.Uint32(p.payload[8:]) ^ uint32(p.payload[14])<<24 }

func readOSPFv2(p packet, _ *packet) terms {
	b := p.payload
	// With hellos faster than one a second, the interval is given as 0.
	return ospfTerms(terms{interval: seconds(be.Uint16(b[28:])), timeout: seconds(be.Uint32(b[32:]))},
		b[ospfv2HelloSize:be.Uint16(b[2:])], b[15] >= ospfv2Cryptographic)
}

func readOSPFv3(p packet, _ *packet) terms {
	b := p.payload
	return ospfTerms(terms{interval: seconds(be.Uint16(b[24:])), timeout: seconds(be.Uint16(b[26:]))},
		b[ospfv3HelloSize:be.Uint16(b[2:])], b[22]&ospfv3Trailer != 0)
}

func ospfTerms(t terms, neighbours []byte, sequenced bool) terms {
	for ; len(neighbours) >= 4; neighbours = neighbours[4:] {
		t.neighbours = append(t.neighbours, addressAt(neighbours, 4).String())
	}
	t.replayable = !sequenced && t.timeout > 0
	if sequenced {
		t.reason = reasonSequenced
	}
	return t
}
