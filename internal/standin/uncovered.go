package standin

import (
	"time"

	"golang.org/x/sys/unix"
)

// The protocols here are only reported, so that the freeze can be kept within
// their timers.
const (
	portRIP   = 520
	portRIPng = 521
	portLDP   = 646
	portBabel = 6696
	protoVRRP = 112
	pimHello  = 0x20

	forever = 0xffff

	reasonUnspoken = "the stand-in does not speak this protocol"
)

var (
	rip   = &protocol{name: "RIP", matches: matchRIP(portRIP), read: readRIP}
	ripng = &protocol{name: "RIPng", matches: matchRIP(portRIPng), read: readRIP}

	ldp = &protocol{name: "LDP", read: readLDP, matches: func(p packet) bool {
		const hello = 0x0100
		return p.isUDP(portLDP) && len(p.payload) >= 18 && be.Uint16(p.payload[10:])&0x7fff == hello
	}}
	babel = &protocol{name: "Babel", read: readBabel, matches: func(p packet) bool {
		return p.isUDP(portBabel) && babelInterval(p.payload) > 0
	}}
	pim = &protocol{name: "PIM", read: readPIM, matches: func(p packet) bool {
		return p.proto == unix.IPPROTO_PIM && len(p.payload) >= 4 && p.payload[0] == pimHello
	}}
	vrrp = &protocol{
		name:    "VRRP",
		matches: func(p packet) bool { return p.proto == protoVRRP && len(p.payload) >= 8 },
		read:    readVRRP,
		scope:   func(p packet, _ bool) uint32 { return uint32(p.payload[1]) },
	}
)

func uncovered(p packet, interval, timeout time.Duration) terms {
	t := terms{interval: interval, timeout: timeout, reason: reasonUnspoken}
	switch {
	case timeout == 0:
	case p.isMulticast():
		t.neighbours = []string{""}
	default:
		t.neighbours = []string{p.to.String()}
	}
	return t
}

func matchRIP(port uint16) func(packet) bool {
	const response = 2
	return func(p packet) bool { return p.isUDP(port) && len(p.payload) > 0 && p.payload[0] == response }
}

// RIP's timers are not on the wire. These are its defaults (RFC 2453).
func readRIP(p packet, _ *packet) terms { return uncovered(p, 30*time.Second, 180*time.Second) }

// RFC 5036, 3.5.2. The neighbour may have proposed a shorter time.
func readLDP(p packet, _ *packet) terms {
	const commonParameters, targeted = 0x0400, 0x80
	for kind, value := range options(p.payload[18:], 2) {
		if kind&0x3fff != commonParameters || len(value) < 4 {
			continue
		}
		switch hold := be.Uint16(value); {
		case hold == forever:
		case hold != 0:
			return uncovered(p, 0, seconds(hold))
		case value[2]&targeted != 0:
			return uncovered(p, 0, 45*time.Second)
		default:
			return uncovered(p, 0, 15*time.Second)
		}
	}
	return terms{}
}

// babelInterval returns that of a scheduled hello in the packet, or 0 (RFC 8966).
func babelInterval(b []byte) time.Duration {
	const magic, pad1, hello = 42, 0, 4
	if len(b) < 4 || b[0] != magic {
		return 0
	}
	for b = b[4:]; len(b) >= 2; {
		switch {
		case b[0] == pad1:
			b = b[1:]
		case b[0] == hello && len(b) >= 8:
			return centiseconds(be.Uint16(b[6:]))
		default:
			b = b[min(2+int(b[1]), len(b)):]
		}
	}
	return 0
}

// A wired link is given up when the second hello in a row is half an interval late.
func readBabel(p packet, _ *packet) terms {
	interval := babelInterval(p.payload)
	return uncovered(p, interval, interval*5/2)
}

// RFC 7761, 4.9.2.
func readPIM(p packet, _ *packet) terms {
	const holdTime = 1
	hold := uint16(105)
	for kind, value := range options(p.payload[4:], 2) {
		if kind == holdTime && len(value) == 2 {
			hold = be.Uint16(value)
		}
	}
	if hold == forever {
		return terms{}
	}
	return uncovered(p, 0, seconds(hold))
}

// RFC 3768 and RFC 9568. A priority of 0 is a resignation.
func readVRRP(p packet, _ *packet) terms {
	b := p.payload
	if b[2] == 0 {
		return terms{}
	}
	interval := centiseconds(be.Uint16(b[4:]) & 0xfff)
	if b[0]>>4 == 2 {
		interval = seconds(b[5])
	}
	return uncovered(p, interval, 3*interval)
}

func centiseconds(n uint16) time.Duration { return time.Duration(n) * 10 * time.Millisecond }
