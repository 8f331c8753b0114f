package standin

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"time"
)

const (
	// Far above real use; it bounds what a neighbour can make the table hold.
	maxFlows = 1 << 15

	sweepInterval = 10 * time.Second

	// A flow with less slack than this is not left until the router is heard
	// on it, since a daemon may be slow to wake.
	tightMargin = time.Second
)

// table is all that the stand-in knows and decides. It has no clock or socket.
type table struct {
	ports []*port
	flows map[flowKey]*flow
	swept time.Time

	deadline time.Time // zero unless it is standing in
	thawed   bool
	stats    Stats
}

type port struct {
	Port
	socket int
}

type sendFunc func(*port, []byte)

func newTable(ports []Port) (*table, error) {
	t := &table{flows: map[flowKey]*flow{}}
	for _, spec := range ports {
		switch {
		case len(spec.MAC) != 6:
			return nil, fmt.Errorf("port %s has no Ethernet address", spec.Name)
		case spec.Index <= 0:
			return nil, fmt.Errorf("port %s has no interface", spec.Name)
		case t.port(spec.Name) != nil:
			return nil, fmt.Errorf("port %s is given twice", spec.Name)
		}
		spec.Addresses = asOnTheWire(spec.Addresses)
		t.ports = append(t.ports, &port{Port: spec})
	}
	return t, nil
}

func (t *table) port(name string) *port {
	for _, p := range t.ports {
		if p.Name == name {
			return p
		}
	}
	return nil
}

func (t *table) setAddresses(spec Port) error {
	p := t.port(spec.Name)
	if p == nil {
		return fmt.Errorf("the stand-in does not watch a port %s", spec.Name)
	}
	p.Addresses = asOnTheWire(spec.Addresses)
	return nil
}

func asOnTheWire(addresses []netip.Addr) []netip.Addr {
	var plain []netip.Addr
	for _, a := range addresses {
		plain = append(plain, a.Unmap().WithZone(""))
	}
	return plain
}

// observe takes in a frame from the router (outgoing) or for it.
func (t *table) observe(now time.Time, at *port, outgoing bool, frame []byte, send sendFunc) {
	p, ok := parse(frame)
	if !ok || !outgoing && !p.isMulticast() && !bytes.Equal(p.toMAC(), at.MAC) {
		return
	}
	switch proto := protocolOf(p); {
	case proto == nil:
		if !outgoing && t.active(now) {
			t.answer(at, t.replyTo(at, p), send)
		}
	case proto == bgp && endsConnection(p):
		delete(t.flows, bgp.key(at, p, outgoing))
	case outgoing:
		t.fromRouter(now, at, proto, p)
	case proto.negotiated:
		t.fromNeighbour(now, at, proto, p, send)
	}
}

func (t *table) flowFor(key flowKey, at *port) *flow {
	f := t.flows[key]
	if f == nil && len(t.flows) < maxFlows {
		f = &flow{protocol: key.protocol, port: at}
		t.flows[key] = f
	}
	return f
}

func (t *table) fromRouter(now time.Time, at *port, proto *protocol, p packet) {
	key := proto.key(at, p, true)
	f := t.flowFor(key, at)
	if f == nil {
		return
	}
	if !f.heard.IsZero() && !f.ended(now) {
		f.noteGap(now.Sub(f.heard))
	}
	p = p.clone()
	f.port, f.ours, f.heard, f.spoke = at, &p, now, now
	f.terms = proto.read(p, f.theirs)
	// A packet may slip out between Start and the freeze, so only one after
	// the thaw shows that the router is back.
	f.covering = f.replayable && t.active(now) && !t.thawed

	// OSPF greets a new neighbour with one unicast hello. Repeated later, that
	// would contradict the regular ones.
	if (proto == ospfv2 || proto == ospfv3) && p.isMulticast() {
		maps.DeleteFunc(t.flows, func(k flowKey, _ *flow) bool {
			return k.protocol == proto && k.port == at && k.scope == key.scope && !k.remote.IsMulticast()
		})
	}
}

func (t *table) fromNeighbour(now time.Time, at *port, proto *protocol, p packet, send sendFunc) {
	var f *flow
	if isBFD(proto) {
		f = t.bfdFlowOf(at, proto, p)
	} else if len(t.flows) < maxFlows/2 { // the other half is for the router's own
		if f = t.flowFor(proto.key(at, p, false), at); f.ours == nil {
			f.spoke = now
		}
	}
	if f == nil {
		return
	}
	p = p.clone()
	f.theirs = &p
	if f.ours == nil {
		return
	}
	f.terms = proto.read(*f.ours, f.theirs)
	f.covering = f.covering && f.replayable
	if f.covering && t.active(now) && bfdPolls(p) {
		t.answer(f.port, bfdRepeat(*f.ours, bfdFinal), send)
	}
}

func (t *table) replyTo(at *port, p packet) []byte {
	if p.isUDP(portBFDEcho) {
		return t.echoReply(at, p)
	}
	return neighbourReply(at, p)
}

func (t *table) answer(at *port, frame []byte, send sendFunc) {
	if frame != nil {
		t.stats.Answered++
		send(at, frame)
	}
}

func (t *table) active(now time.Time) bool { return now.Before(t.deadline) }

func (t *table) start(now, deadline time.Time) {
	if !t.active(now) {
		t.retire(now)
		t.stats = Stats{}
	}
	for _, f := range t.flows {
		// Counted from the router's own last word, so that a new start does
		// not raise the dead.
		f.covering = f.covering || f.replayable && now.Sub(f.heard) <= f.timeout
	}
	t.deadline, t.thawed = deadline, false
}

func (t *table) stop(now time.Time) Stats {
	t.retire(now)
	stats := t.stats
	t.stats = Stats{}
	return stats
}

func (t *table) retire(now time.Time) {
	for _, f := range t.flows {
		t.stats.Expired = t.stats.Expired || f.owed() && !t.active(now)
		f.covering = false
	}
	t.deadline = time.Time{}
}

// needed reports whether stopping now could cost a session.
func (t *table) needed(now time.Time) bool {
	for _, f := range t.flows {
		if f.covering && len(f.neighbours) > 0 && (f.owed() || f.timeout-f.period() < tightMargin) {
			return t.active(now)
		}
	}
	return false
}

// tick sends what is due, and returns when it is next needed.
func (t *table) tick(now time.Time, send sendFunc) time.Time {
	if now.Sub(t.swept) >= sweepInterval {
		t.swept = now
		maps.DeleteFunc(t.flows, func(_ flowKey, f *flow) bool { return f.ended(now) && !f.covering })
	}
	next := t.swept.Add(sweepInterval)
	if t.deadline.IsZero() {
		return next
	}
	if !t.active(now) {
		t.retire(now)
		return next
	}
	for _, f := range t.flows {
		if !f.covering {
			continue
		}
		if !now.Before(f.due()) {
			f.spoke = now
			t.stats.Sent++
			send(f.port, f.repeat())
		}
		next = earlier(next, f.due())
	}
	return earlier(next, t.deadline)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
