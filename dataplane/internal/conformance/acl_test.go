package conformance

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
)

func TestACL(t *testing.T) {
	const tcp, udp = unix.IPPROTO_TCP, unix.IPPROTO_UDP
	rules := []dp.ACLRule{
		0: {From: prefix("100.1.255.0/24"), Protocol: tcp, ToPorts: dp.PortRange{First: 22, Last: 22}},
		1: {Deny: true, Protocol: tcp, ToPorts: dp.PortRange{First: 20, Last: 23}},
		2: {Deny: true, Protocol: udp, FromPorts: dp.PortRange{First: 123, Last: 123}},
		3: {Deny: true, To: prefix("fd64:3::/33")},
		4: {Deny: true, From: prefix("0.0.0.0/0"), Protocol: unix.IPPROTO_GRE},
		5: {Deny: true, Protocol: unix.IPPROTO_ICMPV6},
	}
	for len(rules) < dp.MaxACLRules {
		rules = append(rules, dp.ACLRule{Deny: true, Protocol: udp, ToPorts: dp.PortRange{First: uint16(len(rules)), Last: uint16(len(rules))}})
	}
	to4, to6, trusted := far(dp.IPv4, 2), far(dp.IPv6, 2), addr("100.1.255.1")
	options := []byte{unix.IPPROTO_DSTOPTS, 0, 1, 4, 0, 0, 0, 0}
	const noRule = -1
	cases := []struct {
		name   string
		packet packet
		rule   int
		denied bool
	}{
		{"no rule", packet{to: to4}, noRule, false},
		{"permitted first", packet{from: trusted, to: to4, protocol: tcp, toPort: 22}, 0, false},
		{"start of a range", packet{to: to4, protocol: tcp, toPort: 20}, 1, true},
		{"end of a range", packet{to: to6, protocol: tcp, toPort: 23}, 1, true},
		{"past a range", packet{to: to6, protocol: tcp, toPort: 24}, noRule, false},
		{"source port", packet{to: to6, fromPort: 123}, 2, true},
		{"destination", packet{to: far(dp.IPv6, 3)}, 3, true},
		{"one family", packet{to: to4, protocol: unix.IPPROTO_GRE}, 4, true},
		{"the other family", packet{to: to6, protocol: unix.IPPROTO_GRE}, noRule, false},
		{"the last rule", packet{to: to4, toPort: 255}, 255, true},
		{"another port's own ACL", packet{port: 2, to: far(dp.IPv4, 1), protocol: tcp, toPort: 20}, noRule, false},
		{"for the router", packet{to: host(dp.IPv4, 1, 1), protocol: tcp, toPort: 22}, 1, true},
		{"permitted, then punted", packet{from: trusted, to: to4, protocol: tcp, toPort: 22, ttl: 1}, 0, false},
		{"behind options", packet{to: to4, fromPort: 123, extra: []byte{1, 1, 1, 0}}, 2, true},
		{"behind extension headers", packet{to: to6, fromPort: 123, next: unix.IPPROTO_HOPOPTS, extra: append(bytes.Clone(options), udp, 0, 1, 4, 0, 0, 0, 0)}, 2, true},
		{"behind too many", packet{to: to6, next: unix.IPPROTO_DSTOPTS, extra: append(bytes.Repeat(options, 9), udp, 0, 1, 4, 0, 0, 0, 0)}, noRule, true},
		{"behind a priority tag", packet{to: to4, fromPort: 123, tamper: tagged(0)}, 2, true},
		{"behind two", packet{to: to4, fromPort: 123, tamper: tagged(0, 0)}, noRule, true},
		{"first fragment", packet{to: to4, fromPort: 123, fragment: 0x2000}, 2, true},
		{"later fragment, deny", packet{to: to4, fromPort: 123, fragment: 5}, noRule, false},
		{"later fragment, permit", packet{from: trusted, to: to4, protocol: tcp, fragment: 5}, 0, false},
		{"ICMPv6", packet{to: to6, protocol: unix.IPPROTO_ICMPV6, fromPort: 128 << 8}, 5, true},
		{"neighbour discovery", packet{to: host(dp.IPv6, 1, 1), protocol: unix.IPPROTO_ICMPV6, fromPort: 135 << 8, ttl: 255}, noRule, false},
	}

	eachBackend(t, func(t *testing.T, be backend) {
		b := newBareBed(t, be, 1500)
		b.spec.Ports[0].ACL, b.spec.Ports[1].ACL = rules, []dp.ACLRule{{Deny: true, Protocol: unix.IPPROTO_SCTP}}
		b.start()
		want := make([]dp.ACLCounters, len(rules))
		for _, c := range cases {
			f, before := b.build(c.packet), b.totals()
			answered := !c.denied && c.name != "neighbour discovery"
			out := b.through(b.wires, []frame{f}, bit(answered))
			if dropped := b.totals().since(before).Dropped; len(out) != bit(answered) || dropped != bit(c.denied) {
				t.Errorf("%s: %d dropped, and out came %v", c.name, dropped, out)
			}
			if c.rule != noRule {
				want[c.rule].Packets++
				want[c.rule].Bytes += uint64(len(f.data) - 4*bit(c.packet.tamper != nil))
			}
		}
		check(t, b.plane.Close())
		b.open()
		for i, got := range b.counters()[0].ACL {
			if got != want[i] {
				t.Errorf("rule %d counted %+v, want %+v", i, got, want[i])
			}
		}
	})
}
