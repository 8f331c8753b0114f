package tunnel

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"
)

// site is two hosts and a neighbour on one switch:
//
//	h1 seg --- switch --- seg h2
//	             |
//	         neighbour
//
// seg is a NIC, or a bridge with a NIC in it. Each host has a node of its own
// on seg too.
type site struct {
	hosts     [2]*host
	sw        *node
	neighbour *node
	locals    [2]*end
}

var (
	routerMAC    = mac(1)
	neighbourMAC = mac(2)
)

func newSite(t *testing.T, bridged bool, bridgeOptions string) *site {
	s := &site{sw: newSwitch(t, bridgeOptions), neighbour: newNode(t)}
	s.hosts[0], s.hosts[1] = twoHosts(t, 1500+Overhead)
	s.neighbour.plug("eth0", s.sw, 1500)
	s.neighbour.sh("ip link set eth0 address %v", neighbourMAC)
	for i, h := range s.hosts {
		if bridged {
			h.plug("nic", s.sw, 1500)
			h.sh("ip link add seg up type bridge %s; ip link set nic master seg", bridgeOptions)
		} else {
			h.plug("seg", s.sw, 1500)
		}
		s.locals[i] = h.newEnd("local", mac(byte(3+i)), 1500)
		check(t, s.locals[i].Attach("seg"))
	}
	return s
}

func begin(from *host, source *end, to *host, target *end, key Key) {
	from.t.Helper()
	check(from.t, source.Offer(to.at(key)))
	check(from.t, target.Standby("seg", from.at(key)))
}

func take(t *testing.T, step Step, source, target *end) {
	t.Helper()
	if !step.OnSource() {
		source = target
	}
	check(t, source.Step(deadline(t, patience), step))
}

func TestHandover(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name    string
		bridged bool
		options string
	}{
		{"bridges", true, ""},
		{"bridges that flood", true, "ageing_time 0"},
		{"NICs", false, ""},
		{"NICs on a hub", false, "ageing_time 0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			testHandover(t, newSite(t, c.bridged, c.options))
		})
	}
}

// The router goes there, back, and then to a new jack on the same host.
func testHandover(t *testing.T, s *site) {
	path := []*host{s.hosts[0], s.hosts[1], s.hosts[0], s.hosts[0]}
	var ends []*end
	for i, h := range path {
		ends = append(ends, h.newEnd(fmt.Sprint("router", i), routerMAC, 1500))
	}
	check(t, ends[0].Attach("seg"))

	for i := range len(path) - 1 {
		source, target := ends[i], ends[i+1]
		begin(path[i], source, path[i+1], target, Key(10*i))

		var streams []*stream
		at := map[*stream][]*socket{}
		add := func(st *stream, to ...*node) {
			streams = append(streams, st)
			for _, n := range to {
				at[st] = append(at[st], n.socket("eth0"))
			}
		}
		add(newStream(t, "from the neighbour", s.neighbour.socket("eth0"), neighbourMAC, routerMAC, broadcast), source.node, target.node)
		for j, local := range s.locals {
			add(newStream(t, fmt.Sprint("from the node on host ", j+1), local.socket("eth0"), mac(byte(3+j)), routerMAC, broadcast), source.node, target.node)
		}
		add(newStream(t, "from the source", source.socket("eth0"), routerMAC, neighbourMAC, broadcast), s.neighbour)
		add(newStream(t, "from the target", target.socket("eth0"), routerMAC, neighbourMAC, broadcast), s.neighbour)
		echoes := source.socket("eth0")
		for _, st := range streams {
			st.start()
		}

		for _, step := range Steps() {
			// Once with a pause after each step, and then at full speed.
			if i == 0 {
				streams[0].run()
				take(t, step, source, target)
			}
			take(t, step, source, target)
		}
		for _, st := range streams {
			st.run()
		}
		for _, st := range streams {
			st.stop()
		}
		for _, st := range streams {
			if got := st.wantOnce(at[st]...); len(got[len(got)-1]) == 0 {
				t.Errorf("%s: nothing reached the target", st.name)
			}
		}
		for frame, outgoing := echoes.poll(); frame != nil; frame, outgoing = echoes.poll() {
			if !outgoing && bytes.Equal(frame[6:12], routerMAC) {
				t.Fatalf("the router heard itself: %x", frame)
			}
		}
		check(t, path[i].Remove(source.Jack))
		check(t, target.EndHandover())
		if t.Failed() {
			t.Fatalf("in move %d", i+1)
		}
	}
}

// portOf names the switch's port on which it last heard the router.
func (s *site) portOf() string {
	return strings.TrimSpace(s.sw.sh("bridge fdb show br br0 | awk '$1 == \"%v\" {print $3}'", routerMAC))
}

func TestAddressMovesOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t, true, "")
	source, target := s.hosts[0].newEnd("source", routerMAC, 1500), s.hosts[1].newEnd("target", routerMAC, 1500)
	check(t, source.Attach("seg"))
	begin(s.hosts[0], source, s.hosts[1], target, 1)
	at, speakers := s.neighbour.socket("eth0"), []*socket{source.socket("eth0"), target.socket("eth0")}

	wantBehind := func(h *host, when string) {
		t.Helper()
		want := fmt.Sprintf("p%dnic", h.node.ns)
		for _, from := range speakers {
			from.send(ethernet(neighbourMAC, routerMAC, etherTypeTest, noise(46)))
			at.next(isTestFrame)
			if got := s.portOf(); got != want {
				t.Errorf("%s the router is on port %s, want %s", when, got, want)
			}
		}
	}
	wantBehind(s.hosts[0], "on standby")
	for _, step := range Steps() {
		take(t, step, source, target)
		behind := s.hosts[0]
		if step >= Yield {
			behind = s.hosts[1]
			if s.portOf() != fmt.Sprintf("p%dnic", behind.node.ns) {
				t.Errorf("after %v the switch has not heard of the move", step)
			}
		}
		wantBehind(behind, "after "+step.String())
	}
}

// The source hears a large packet whole, and the target relays it in pieces.
func TestMergeOfOffloadedAndRepeatedFrames(t *testing.T) {
	t.Parallel()
	s := newSite(t, true, "ageing_time 0")
	source, target := s.hosts[0].newEnd("source", routerMAC, 1500), s.hosts[1].newEnd("target", routerMAC, 1500)
	check(t, source.Attach("seg"))
	begin(s.hosts[0], source, s.hosts[1], target, 1)
	take(t, Merge, source, target)
	take(t, Relay, source, target)

	at, from := source.socket("eth0"), s.neighbour.socket("eth0")
	same := newStream(t, "same", from, neighbourMAC, broadcast)
	for range 100 {
		same.sent.Store(0)
		same.sendOne()
	}
	check(t, s.hosts[0].Drain(deadline(t, patience), source.partner()))
	if got := len(same.arrivals(at)); got != 100 {
		t.Errorf("got %d of 100 identical frames", got)
	}

	s.neighbour.address("eth0", 1)
	source.address("eth0", 2)
	wantBulk(t, s.neighbour, source.node, 1500) // a duplicate would upset the datagrams
}

func TestHandoverRefusals(t *testing.T) {
	t.Parallel()
	s := newSite(t, true, "")
	source, target := s.hosts[0].newEnd("source", routerMAC, 1500), s.hosts[1].newEnd("target", routerMAC, 1500)
	ctx := deadline(t, patience)
	wantError(t, source.Offer(s.hosts[1].at(1)), "does not own")
	wantError(t, source.Attach("nic"), "nic is a port of seg")
	check(t, source.Attach("seg"))
	wantError(t, source.Step(ctx, Merge), "no handover has begun")

	s.hosts[1].sh("ip link set nic nomaster")
	begin(s.hosts[0], source, s.hosts[1], target, 1)
	wantError(t, source.Step(ctx, Claim), "for the other host")
	wantError(t, source.Step(ctx, Yield), "an earlier step")
	wantError(t, target.Step(ctx, Claim), "an earlier step")

	at := source.socket("eth0")
	in := newStream(t, "in", s.neighbour.socket("eth0"), neighbourMAC, routerMAC).start()
	atNeighbour := s.neighbour.socket("eth0")
	out := newStream(t, "out", source.socket("eth0"), routerMAC, neighbourMAC).start()
	take(t, Merge, source, target)
	take(t, Relay, source, target)
	wantError(t, source.Step(deadline(t, 200*time.Millisecond), Yield), "are both hosts on it?")
	check(t, s.hosts[1].Remove(target.Jack))
	check(t, source.EndHandover())
	in.run()
	in.wantOnce(at)
	out.wantOnce(atNeighbour)
}

func TestNICIsSharedWithTheHost(t *testing.T) {
	t.Parallel()
	s := newSite(t, false, "")
	h := s.hosts[0]
	router := h.newEnd("router", routerMAC, 1500)
	check(t, router.Attach("seg"))
	router.address("eth0", 2)
	h.node.address("seg", 5)
	s.locals[0].address("eth0", 3)
	s.neighbour.address("eth0", 1)

	for _, from := range []*node{h.node, s.locals[0].node, s.neighbour} {
		wantBulk(t, from, router.node, 1500)
	}
	for _, from := range []*node{router.node, s.neighbour} {
		wantTCP(t, from, h.node, "10.0.0.5:9000")
	}
}
