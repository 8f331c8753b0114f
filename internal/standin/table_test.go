package standin

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// bench is a table with a clock that moves only when it is told to.
type bench struct {
	*table
	t    testing.TB
	now  time.Time
	sent [][]byte
	at   []time.Duration // when each was sent, from the start of the clock
}

var epoch = time.Unix(1e9, 0)

func newBench(t testing.TB) *bench {
	table, err := newTable([]Port{
		{Name: "eth1", Index: 1, MAC: routerMAC, Addresses: routerAddresses},
		{Name: "eth2", Index: 2, MAC: routerMAC},
	})
	check(t, err)
	return &bench{table: table, t: t, now: epoch}
}

func (b *bench) record(_ *port, frame []byte) {
	b.sent, b.at = append(b.sent, frame), append(b.at, b.now.Sub(epoch))
}

// see shows frames to eth1, in the direction that their source gives.
func (b *bench) see(frames ...[]byte) {
	for _, frame := range frames {
		b.observe(b.now, b.ports[0], len(frame) >= 12 && bytes.Equal(frame[6:12], routerMAC), frame, b.record)
	}
}

func (b *bench) startFor(d time.Duration) { b.start(b.now, b.now.Add(d)) }

func (b *bench) pass(d time.Duration) {
	for end := b.now.Add(d); b.now.Before(end); {
		b.now = earlier(b.tick(b.now, b.record), end)
	}
}

func (b *bench) wantSent(when string, want ...[]byte) {
	b.t.Helper()
	// Padding is the wire's business.
	same := func(x, y []byte) bool { return bytes.Equal(bytes.TrimRight(x, "\x00"), bytes.TrimRight(y, "\x00")) }
	if !slices.EqualFunc(b.sent, want, same) {
		b.t.Errorf("%s it sent\n%x\nwant\n%x", when, b.sent, want)
	}
	b.sent, b.at = nil, nil
}

func (b *bench) wantTimers(want ...Timer) {
	b.t.Helper()
	got := b.timers(b.now)
	slices.SortFunc(got, compareTimers)
	if diff := cmp.Diff(want, got); diff != "" {
		b.t.Errorf("timers (-want +got):\n%s", diff)
	}
}

func timer(protocol, neighbour string, interval, timeout time.Duration, covered bool, reason string) Timer {
	return Timer{protocol, "eth1", neighbour, interval, timeout, covered, reason}
}

func TestBFDTimers(t *testing.T) {
	password, sha1 := []byte{1, 4, 0, 'x'}, append([]byte{5, 28}, make([]byte, 26)...)
	same := func(*control) {}
	one := func(interval, timeout time.Duration, reason string) []Timer {
		return []Timer{timer("BFD", "10.0.0.2", interval, timeout, reason == "", reason)}
	}
	for name, c := range map[string]struct {
		router, neighbour func(*control)
		want              []Timer
	}{
		"plain":                        {same, same, one(50*ms, 150*ms, "")},
		"neighbour takes them slower":  {same, func(c *control) { c.rx = 200 * ms }, one(200*ms, 600*ms, "")},
		"router sends them slower":     {func(c *control) { c.tx = 100 * ms }, same, one(100*ms, 300*ms, "")},
		"router's multiplier counts":   {func(c *control) { c.multiplier = 5 }, same, one(50*ms, 250*ms, "")},
		"the other direction does not": {func(c *control) { c.rx = time.Second }, func(c *control) { c.multiplier, c.tx = 9, time.Second }, one(50*ms, 150*ms, "")},
		"password":                     {func(c *control) { c.auth = password }, func(c *control) { c.auth = password }, one(50*ms, 150*ms, "")},
		"SHA-1":                        {func(c *control) { c.auth = sha1 }, func(c *control) { c.auth = sha1 }, one(50*ms, 150*ms, reasonSequenced)},
		"not up":                       {func(c *control) { c.state = bfdInit }, same, nil},
		"neighbour down":               {same, func(c *control) { c.state, c.yours = 1, 0 }, nil},
		"demand mode":                  {same, func(c *control) { c.flags = bfdDemand }, nil},
		"neighbour wants none":         {same, func(c *control) { c.rx = 0 }, nil},
		"down, for another session":    {same, func(c *control) { c.state, c.yours = 1, 77 }, one(50*ms, 150*ms, "")},
		"down, without the password":   {func(c *control) { c.auth = password }, func(c *control) { c.state = 1 }, one(50*ms, 150*ms, "")},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.see(out4.bfd(routerUp.with(c.router)), in4.bfd(neighbourUp.with(c.neighbour)))
			b.wantTimers(c.want...)
			b.startFor(time.Second)
			b.pass(time.Second)
			if covered := len(c.want) > 0 && c.want[0].Covered; covered != (len(b.sent) > 0) {
				t.Errorf("covered is %v, and it sent %d", covered, len(b.sent))
			}
		})
	}
}

func TestBFDIsKeptUpUntilTheDeadline(t *testing.T) {
	for _, r := range []route{out4, out6} {
		b := newBench(t)
		// As on a veth, the checksum is not filled in.
		last := r.bfd(routerUp.flagged(bfdPoll))
		last[len(last)-25]++
		b.see(last)
		b.pass(10 * ms)
		b.wantSent("before the start")
		b.startFor(200 * ms)
		b.pass(time.Minute)
		if want := []time.Duration{42500 * time.Microsecond, 85 * ms, 127500 * time.Microsecond, 170 * ms}; !slices.Equal(b.at, want) {
			t.Errorf("sent at %v, want %v", b.at, want)
		}
		b.wantSent("standing in", slices.Repeat([][]byte{r.bfd(routerUp)}, 4)...)
		if got, want := b.stop(b.now), (Stats{Sent: 4, Expired: true}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if len(b.flows) != 0 {
			t.Error("the flow is not forgotten")
		}
	}
}

func TestBFDNeighbourIsHeeded(t *testing.T) {
	b := newBench(t)
	poll := in4.bfd(neighbourUp.with(func(c *control) { c.flags, c.rx = bfdPoll, 200*ms }))
	b.see(out4.bfd(routerUp.flagged(bfdFinal)), in4.bfd(neighbourUp.flagged(bfdPoll)))
	b.wantSent("to a poll while the router runs")

	b.startFor(time.Minute)
	b.see(poll)
	b.wantSent("to a poll", out4.bfd(routerUp.flagged(bfdFinal)))
	b.pass(200 * ms)
	b.wantSent("at the new rate", out4.bfd(routerUp))

	afar := in4
	afar.hops = 254
	down := neighbourUp.with(func(c *control) { c.state = 1 })
	b.see(afar.bfd(down))
	b.pass(200 * ms)
	b.wantSent("after Down from beyond the link", out4.bfd(routerUp))
	b.see(in4.bfd(down))
	b.pass(time.Second)
	b.wantSent("after Down")
}

func TestMultihopBFDMayReturnByAnotherPort(t *testing.T) {
	b := newBench(t)
	afar := in4
	afar.hops, afar.from = 250, "10.9.9.9"
	b.see(out4.udp(portBFDMultihop, routerUp.bytes()))
	b.observe(b.now, b.ports[1], false, afar.udp(portBFDMultihop, neighbourUp.with(func(c *control) { c.rx = 300 * ms }).bytes()), b.record)
	b.wantTimers(timer("BFD", "10.0.0.2", 300*ms, 900*ms, true, ""))
}

func TestBFDEcho(t *testing.T) {
	b, payload := newBench(t), []byte("only the neighbour knows")
	toItself := route{neighbourMAC, routerMAC, "10.0.0.2", "10.0.0.2", 255}.udp(portBFDEcho, payload)
	b.startFor(time.Second)
	b.see(toItself)
	b.wantSent("with no session")

	b.see(out4.bfd(routerUp), out6.bfd(routerUp), toItself, in6.udp(portBFDEcho, payload))
	b.wantSent("in return",
		route{routerMAC, neighbourMAC, "10.0.0.2", "10.0.0.2", 254}.udp(portBFDEcho, payload),
		route{routerMAC, neighbourMAC, "fd00::1", "fd00::2", 254}.udp(portBFDEcho, payload))
	b.see(route{neighbourMAC, routerMAC, "fd00::2", "fd00::1", 254}.udp(portBFDEcho, payload))
	b.wantSent("to the router's own echo")
}

func TestHandingBack(t *testing.T) {
	b, hello := newBench(t), allOSPF.ospfHello(10, 40, 2)
	b.see(out4.bfd(routerUp), hello)
	b.startFor(time.Minute)
	b.pass(30 * ms)
	b.see(out4.bfd(routerUp))
	b.pass(40 * ms)
	b.wantSent("while the router still speaks")
	b.pass(10 * ms)
	b.wantSent("once it is late", out4.bfd(routerUp))

	b.thawed = true
	b.pass(40 * ms)
	b.wantSent("while it wakes", out4.bfd(routerUp))
	if !b.needed(b.now) {
		t.Error("it would leave BFD before the router is heard")
	}
	b.see(out4.bfd(routerUp))
	if b.needed(b.now) {
		t.Error("it would wait for a hello that is not due")
	}
	b.pass(11 * time.Second)
	b.wantSent("after BFD went back", hello)
	if !b.needed(b.now) {
		t.Error("it would leave OSPF after having the last word")
	}
}

func TestADeadRouterStaysDead(t *testing.T) {
	b := newBench(t)
	b.see(out4.bfd(routerUp))
	b.startFor(time.Second)
	b.pass(time.Second + ms)
	b.sent = nil
	b.startFor(time.Second)
	b.pass(time.Second)
	b.wantSent("on a second start")
}

func TestHellos(t *testing.T) {
	b := newBench(t)
	b.see(out4.ospfHello(1, 4, 2), allOSPF.ospfHello(1, 4, 2, 3))
	b.wantTimers(timer("OSPFv2", "1.1.1.2", time.Second, 4*time.Second, true, ""), timer("OSPFv2", "1.1.1.3", time.Second, 4*time.Second, true, ""))
	b.startFor(1500 * ms)
	b.pass(time.Minute)
	b.wantSent("after a unicast hello and a newer one", allOSPF.ospfHello(1, 4, 2, 3))
	b.wantTimers()

	// Neither of these gives its interval, and a change of state shortens a gap.
	for _, gap := range []time.Duration{250 * ms, 250 * ms, 30 * ms, 0} {
		b.see(allOSPF.ospfHello(0, 1, 2), isisHello(2))
		b.pass(gap)
	}
	b.wantTimers(timer("OSPFv2", "1.1.1.2", 250*ms, time.Second, true, ""), timer("IS-IS", "", 250*ms, 2*time.Second, true, ""))

	b.see(allOSPF.ospfHello(0, 1), isisHello(2, isisSequenceNumber, 0))
	b.wantTimers(timer("IS-IS", "", 250*ms, 2*time.Second, false, reasonSequenced))
	b.see(isisHello(2, isisThreeWay, 1, isisThreeWayDown))
	b.wantTimers()
}

func TestBGPHoldTime(t *testing.T) {
	b := newBench(t)
	b.see(in4.open(9))
	b.wantTimers()
	b.see(out4.open(180), out6.open(0), in6.open(90))
	b.startFor(time.Hour)
	b.pass(time.Hour)
	b.wantSent("for BGP")
	b.wantTimers(timer("BGP", "10.0.0.2", 3*time.Second, 9*time.Second, false, ""))
	b.see(in4.bgp(layers.TCP{RST: true}, nil))
	b.wantTimers()
}

func TestVRRP(t *testing.T) {
	b := newBench(t)
	b.see(allOSPF.frame(protoVRRP, gopacket.Payload{0x31, 1, 100, 0, 0, 10, 0, 0}))
	b.wantTimers(timer("VRRP", "", 100*ms, 300*ms, false, reasonUnspoken))
}

func TestStateMoves(t *testing.T) {
	source, target := newBench(t), newBench(t)
	source.see(out4.bfd(routerUp), in4.bfd(neighbourUp.with(func(c *control) { c.rx = time.Second })),
		out4.open(9), in4.open(9), allOSPF.ospfHello(10, 40, 2))
	source.pass(time.Second)
	state, err := source.save(source.now)
	check(t, err)

	target.now = epoch.Add(-time.Hour)
	target.see(allOSPF.ospfHello(10, 40, 3))
	check(t, target.restore(target.now, state))
	rest := []Timer{timer("BGP", "10.0.0.2", 3*time.Second, 9*time.Second, false, ""), timer("OSPFv2", "1.1.1.3", 10*time.Second, 40*time.Second, true, "")}
	target.wantTimers(append([]Timer{timer("BFD", "10.0.0.2", time.Second, 3*time.Second, true, "")}, rest...)...)
	target.pass(2*time.Second + ms)
	target.wantTimers(rest...)

	for state, want := range map[string]string{
		`{"version":2}`: "version 2",
		`{"version":1,"flows":[{"port":"eth1","ours":"AAAA"}]}`: "flow 1 is not",
		`{`: "JSON",
	} {
		if err := target.restore(target.now, []byte(state)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want one with %q", state, err, want)
		}
	}
}

func FuzzFrames(f *testing.F) {
	for _, name := range []string{"frr-lan", "frr-p2p", "bird"} {
		sizes := map[int]bool{}
		for _, c := range readCapture(f, name) {
			if !sizes[len(c.frame)] {
				sizes[len(c.frame)] = true
				f.Add(c.frame, in4.bfd(neighbourUp))
				f.Add(out6.bfd(routerUp), c.frame)
			}
		}
	}
	f.Fuzz(func(t *testing.T, ours, theirs []byte) {
		b := newBench(t)
		b.startFor(100 * ms)
		b.observe(b.now, b.ports[0], true, ours, b.record)
		b.observe(b.now, b.ports[0], false, theirs, b.record)
		for _, timer := range b.timers(b.now) {
			if timer.Interval <= 0 || timer.Timeout <= 0 {
				t.Errorf("a timer of no length: %+v", timer)
			}
		}
		state, err := b.save(b.now)
		check(t, err)
		check(t, newBench(t).restore(b.now, state))
		b.pass(time.Second)
		for i, frame := range b.sent {
			if _, ok := parse(frame); !ok || b.at[i] >= 100*ms {
				t.Errorf("sent %x at %v", frame, b.at[i])
			}
		}
	})
}

func FuzzImport(f *testing.F) {
	b := newBench(f)
	b.see(out4.bfd(routerUp), in4.bfd(neighbourUp), out6.open(9), in6.open(9), isisHello(3))
	state, err := b.save(b.now)
	check(f, err)
	f.Add(state)
	f.Fuzz(func(t *testing.T, state []byte) {
		b := newBench(t)
		if b.restore(b.now, state) != nil && len(b.flows) > 0 {
			t.Error("bad state was taken in part")
		}
		b.timers(b.now)
		b.startFor(100 * ms)
		b.see(in4.bfd(neighbourUp.flagged(bfdPoll)))
		b.pass(time.Second)
	})
}
