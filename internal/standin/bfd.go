package standin

import (
	"slices"
	"time"
)

// RFC 5880, RFC 5881 and RFC 5883.
const (
	portBFD         = 3784
	portBFDEcho     = 3785
	portBFDMultihop = 4784

	bfdSize = 24
	bfdInit = 2
	bfdUp   = 3

	bfdPoll          = 0x20
	bfdFinal         = 0x10
	bfdAuthenticated = 0x04
	bfdDemand        = 0x02

	bfdSimplePassword = 1
)

var (
	bfd         = &protocol{name: "BFD", matches: matchBFD(portBFD), read: readBFD, negotiated: true}
	bfdMultihop = &protocol{name: "BFD", matches: matchBFD(portBFDMultihop), read: readBFD, negotiated: true, routed: true}
)

func isBFD(p *protocol) bool { return p == bfd || p == bfdMultihop }

func matchBFD(port uint16) func(packet) bool {
	return func(p packet) bool {
		b := p.payload
		return p.isUDP(port) && len(b) >= bfdSize && b[0]>>5 == 1 && b[2] != 0 &&
			int(b[3]) >= bfdSize && int(b[3]) <= len(b)
	}
}

// bfdControl is a control packet that matchBFD has passed.
type bfdControl []byte

func (c bfdControl) state() uint8              { return c[1] >> 6 }
func (c bfdControl) has(flag uint8) bool       { return c[1]&flag != 0 }
func (c bfdControl) multiplier() uint8         { return c[2] }
func (c bfdControl) myID() uint32              { return be.Uint32(c[4:]) }
func (c bfdControl) yourID() uint32            { return be.Uint32(c[8:]) }
func (c bfdControl) desiredTx() time.Duration  { return microseconds(c[12:]) }
func (c bfdControl) requiredRx() time.Duration { return microseconds(c[16:]) }
func (c bfdControl) takesEchoes() bool         { return microseconds(c[20:]) != 0 }
func (c bfdControl) authentication() []byte    { return c[bfdSize:c[3]] }

func microseconds(b []byte) time.Duration { return time.Duration(be.Uint32(b)) * time.Microsecond }

func readBFD(p packet, theirs *packet) terms {
	ours := bfdControl(p.payload)
	// The neighbour's detection time is our multiplier times the slower of
	// what we would send and what it will take (6.8.4).
	t := terms{interval: ours.desiredTx()}
	waiting := ours.state() == bfdUp
	if theirs != nil {
		c := bfdControl(theirs.payload)
		t.interval = max(t.interval, c.requiredRx())
		waiting = waiting && c.state() >= bfdInit && c.requiredRx() != 0 && !c.has(bfdDemand)
	}
	t.timeout = time.Duration(ours.multiplier()) * t.interval
	if !waiting || t.timeout == 0 {
		return t
	}
	t.neighbours = []string{p.to.String()}
	t.replayable = true
	if auth := ours.authentication(); ours.has(bfdAuthenticated) && (len(auth) == 0 || auth[0] != bfdSimplePassword) {
		t.replayable, t.reason = false, reasonSequenced
	}
	return t
}

// bfdFlowOf finds the session that would accept a neighbour's packet.
func (t *table) bfdFlowOf(at *port, proto *protocol, p packet) *flow {
	c := bfdControl(p.payload)
	accepts := func(f *flow) bool {
		if f == nil || f.protocol != proto || proto == bfd && (f.port != at || p.hops != maxHops) {
			return false
		}
		ours := bfdControl(f.ours.payload)
		if ours.has(bfdAuthenticated) != c.has(bfdAuthenticated) ||
			f.replayable && !slices.Equal(ours.authentication(), c.authentication()) {
			return false
		}
		return c.yourID() == ours.myID() || c.yourID() == 0 && c.state() < bfdInit
	}
	if f := t.flows[proto.key(at, p, false)]; accepts(f) {
		return f
	}
	// The neighbour may send from another address than the one it is sent to.
	if c.yourID() != 0 {
		for _, f := range t.flows {
			if accepts(f) {
				return f
			}
		}
	}
	return nil
}

func bfdPolls(p packet) bool { return bfdControl(p.payload).has(bfdPoll) }

// bfdRepeat returns the router's packet with flags in place of its Poll and
// Final, which were meant for one moment only.
func bfdRepeat(p packet, flags uint8) []byte {
	p = p.clone()
	p.payload[1] = p.payload[1]&^(bfdPoll|bfdFinal) | flags
	p.sumUDP()
	return p.frame
}

// echoReply loops an echo back. One that is addressed to the neighbour is
// here only because the data plane left it to the slow path, which is held.
// One addressed to the router is FRR's way in IPv6, and bfdd would turn it round.
func (t *table) echoReply(at *port, p packet) []byte {
	toRouter := slices.Contains(at.Addresses, p.to)
	neighbour := p.to
	if toRouter {
		neighbour = p.from
	}
	if p.isMulticast() || p.hops <= 1 || toRouter && (p.to.Is4() || p.hops != maxHops) {
		return nil
	}
	offered := false
	for key, f := range t.flows {
		offered = offered || key.protocol == bfd && key.port == at && len(f.neighbours) > 0 &&
			bfdControl(f.ours.payload).takesEchoes() &&
			(key.remote == neighbour || slices.Equal(f.ours.toMAC(), p.fromMAC()))
	}
	if !offered {
		return nil
	}

	r := p.clone()
	copy(r.toMAC(), p.fromMAC())
	copy(r.fromMAC(), at.MAC)
	ip := r.frame[ethernetSize:]
	if p.to.Is4() {
		ip[8]--
		be.PutUint16(ip[10:], 0)
		be.PutUint16(ip[10:], checksum(ip[:int(ip[0]&0xf)*4]))
	} else {
		ip[7]--
	}
	if toRouter {
		copy(ip[8:], p.to.AsSlice())
		copy(ip[24:], p.from.AsSlice())
		be.PutUint16(r.transport, p.toPort)
		be.PutUint16(r.transport[2:], p.fromPort)
	}
	r.sumUDP()
	return r.frame
}
