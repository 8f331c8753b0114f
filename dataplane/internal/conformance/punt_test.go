package conformance

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// tap listens, and sends, where the control plane's daemons would.
func (b *bed) tap() *wires { return openWires(b.t, b.control.ns, "eth") }

func ethernet(port int, to dp.MAC, ethertype uint16, payload string) frame {
	from := hostMAC(port, 2)
	return frame{port, append(binary.BigEndian.AppendUint16(append(to[:], from[:]...), ethertype), payload...)}
}

func TestFramesCrossUnchangedAndAreCounted(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBareBed(t, be, 1500)
		// The control plane must send nothing of its own.
		check(t, scratchns.Sysctl(b.control.ns, "ipv6/conf/all/disable_ipv6=1"))
		b.open()
		b.control.apply(puts(link(1), link(2), link(3)))
		tap := b.tap()
		isis := ethernet(2, dp.MAC{9, 0, 0x2b, 0, 0, 5}, 1500, "\xfe\xfe\x03"+string(make([]byte, 1497)))
		frames := []frame{
			isis, ethernet(1, routerMAC(1), unix.ETH_P_MPLS_UC, "a label and more"), ethernet(3, routerMAC(3), unix.ETH_P_LLDP, "x"),
			b.build(packet{port: 2, to: addr("224.0.0.5"), ttl: 1, protocol: 89, tamper: set(0, 1, 0, 0x5e, 0, 0, 5)}),
			// No Link has allowed forwarding yet.
			b.build(packet{port: 3, to: far(dp.IPv6, 1)}),
		}
		want := []dp.Counters{{Port: "eth1"}, {Port: "eth2"}, {Port: "eth3"}}
		for _, f := range frames {
			for _, ends := range [][2]*wires{{b.wires, tap}, {tap, b.wires}} {
				check(t, ends[0].send(f))
				if got, _ := ends[1].next(patience); got.port != f.port || !bytes.Equal(got.data, f.data) {
					t.Errorf("sent %v, got %v", f, got)
				}
			}
			c, size := &want[f.port-1], uint64(len(f.data))
			c.RxPackets, c.RxBytes, c.Punted = c.RxPackets+1, c.RxBytes+size, c.Punted+1
			c.TxPackets, c.TxBytes = c.TxPackets+1, c.TxBytes+size
		}

		b.tell(puts(link(1), route("0.0.0.0/0", via(path(dp.IPv4, 3, 2))), dp.Neighbour{Port: index(3), IP: host(dp.IPv4, 3, 2), MAC: hostMAC(3, 2)})...)
		check(t, b.wires.send(b.build(packet{to: far(dp.IPv4, 3), size: 86, tamper: set(5, 9)}), b.build(packet{to: far(dp.IPv4, 3), size: 986})))
		b.wires.until("the forwarded packet", func(f frame) bool { return f.number() == b.sent })
		want[0].RxPackets, want[0].RxBytes, want[0].Dropped = want[0].RxPackets+2, want[0].RxBytes+1100, 1
		want[2].TxPackets, want[2].TxBytes = want[2].TxPackets+1, want[2].TxBytes+1000
		if diff := cmp.Diff(want, b.counters()); diff != "" {
			t.Errorf("counters (-want +got):\n%s", diff)
		}
	})
}

// flood sends a frame n times, as fast as the data plane counts them.
func (b *bed) flood(f frame, n int, between ...frame) {
	b.t.Helper()
	burst := append(slices.Repeat([]frame{f}, window), between...)
	received := b.counters()[0].RxPackets
	for range n / window {
		check(b.t, b.wires.send(burst...))
		received += uint64(len(burst))
		await(b.t, "the flood to be counted", func() bool { return b.counters()[0].RxPackets >= received })
	}
}

func TestFloodOfExceptionsStarvesNothing(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		b.tell(puts(route("198.51.100.0/24", via(path(dp.IPv4, 2, 99))))...)
		own := host(dp.IPv4, 1, 1)
		precious := []frame{
			b.build(packet{to: own, ttl: 1, protocol: unix.IPPROTO_TCP, toPort: 179}),
			b.build(packet{to: own, ttl: 255, toPort: 3784}),
			b.build(packet{to: own, ttl: 1, protocol: 89}),
			b.build(packet{to: own, protocol: unix.IPPROTO_TCP, toPort: 22}),
			b.build(packet{to: addr("198.51.100.1")}),
		}
		// It must not pass for BGP by its port alone.
		expired := b.build(packet{to: far(dp.IPv4, 2), ttl: 1, protocol: unix.IPPROTO_TCP, toPort: 179})
		tap, start, rounds := b.tap(), time.Now(), 0
		for before := b.totals(); b.totals().since(before).Dropped < 5000; rounds += 20 {
			if time.Since(start) > patience {
				t.Fatal("the flood was not limited")
			}
			b.flood(expired, 20*window, precious...)
		}
		allowed := 2000 + int(10_000*time.Since(start).Seconds())

		arrived := map[int]int{}
		tap.until("every routing message", func(f frame) bool {
			arrived[f.number()]++
			return !slices.ContainsFunc(precious, func(p frame) bool { return arrived[p.number()] < rounds })
		})
		if got := arrived[expired.number()]; got < 2000 || got > allowed+window {
			t.Errorf("%d of the flood were punted, want from 2000 to %d", got, allowed)
		}
	})
}

func TestBurstsAreNotLimited(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		b.tell(puts(route("198.51.100.0/24", via(path(dp.IPv4, 2, 99))))...)
		before := b.totals()
		// A full table is about 50,000 segments.
		b.flood(b.build(packet{to: host(dp.IPv6, 1, 1), protocol: unix.IPPROTO_TCP, fromPort: 179}), 800*window)
		b.flood(b.build(packet{to: addr("198.51.100.1")}), 300*window)
		if got := b.totals().since(before); got != (totals{Punted: 1100 * window}) {
			t.Errorf("got %+v, want all punted", got)
		}
	})
}

func TestPacketsWaitForResolution(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		for _, family := range families {
			network, to := elsewhere(family)
			b.put(route(network, via(path(family, 2, 9))))
			for n, to := range map[int]packet{9: {to: to}, 10: {to: host(family, 2, 10)}} {
				waiting := b.build(to)
				check(t, b.wires.send(waiting))
				wanted := host(family, 2, n)
				b.wires.until("a request for "+wanted.String(), func(f frame) bool {
					return f.port == 2 && f.data[0]&1 == 1 && bytes.Contains(f.data, wanted.AsSlice())
				})
				neighbour := dp.Neighbour{Port: index(2), IP: wanted, MAC: hostMAC(2, n)}
				b.put(neighbour)
				b.wires.until("the packet that waited", func(f frame) bool { return f.number() == waiting.number() })
				b.expect("resolved", fast, to)
				b.tell(deletion(neighbour))
				b.expect("forgotten by the data plane", slow, to)
			}
		}
	})
}
