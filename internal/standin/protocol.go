package standin

import (
	"net/netip"
	"time"
)

// protocol is a kind of packet that neighbours expect in good time.
type protocol struct {
	name string
	// matches reports whether a packet is of this kind, and long enough for
	// the other functions to read its fixed part.
	matches func(packet) bool
	// read returns what follows from the router's last packet, and from the
	// neighbour's if the protocol is negotiated and one has come.
	read func(ours packet, theirs *packet) terms
	// scope tells apart flows between the same two addresses. It may be nil.
	scope func(p packet, outgoing bool) uint32

	negotiated bool // the neighbour's packets count too
	routed     bool // the two directions may use different ports
}

// terms are what a flow's neighbours expect.
type terms struct {
	interval   time.Duration // 0 if the packet does not say
	timeout    time.Duration // 0 if the flow is over
	neighbours []string      // those that are waiting
	replayable bool
	reason     string // why it is not replayable, where that is a surprise
}

var protocols = []*protocol{bfd, bfdMultihop, ospfv2, ospfv3, isis, bgp, ldp, rip, ripng, babel, pim, vrrp}

func protocolOf(p packet) *protocol {
	for _, proto := range protocols {
		if proto.matches(p) {
			return proto
		}
	}
	return nil
}

type flowKey struct {
	protocol      *protocol
	port          *port
	local, remote netip.Addr
	scope         uint32
}

func (proto *protocol) key(at *port, p packet, outgoing bool) flowKey {
	k := flowKey{protocol: proto, port: at, local: p.from, remote: p.to}
	if !outgoing {
		k.local, k.remote = p.to, p.from
	}
	if proto.routed {
		k.port = nil
	}
	if proto.scope != nil {
		k.scope = proto.scope(p, outgoing)
	}
	return k
}

func seconds[T uint8 | uint16 | uint32](n T) time.Duration { return time.Duration(n) * time.Second }

const reasonSequenced = "its authentication numbers each packet, so none can be repeated"
