package standin

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

type captured struct {
	at    time.Time
	frame []byte
}

func readCapture(t testing.TB, name string) (frames []captured) {
	file, err := os.Open("testdata/" + name + ".pcap.gz")
	check(t, err)
	defer file.Close()
	reader, err := pcapgo.NewReader(file)
	check(t, err)
	for {
		frame, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		check(t, err)
		frames = append(frames, captured{info.Timestamp, frame})
	}
}

// newFilter returns a function that puts a frame through the socket filter, in
// the kernel, and returns what is left of it.
func newFilter(t *testing.T) func([]byte) []byte {
	ns := newNamespace(t)
	sh(t, ns, "ip link set lo up")
	var from, to int
	check(t, rtnl.In(ns, func() (err error) {
		if from, err = openSocket(1); err == nil {
			to, err = openSocket(1)
		}
		return err
	}))
	t.Cleanup(func() { unix.Close(from); unix.Close(to) })
	return func(frame []byte) []byte {
		// The outgoing copy is queued before Write returns.
		_, err := unix.Write(from, frame)
		check(t, err)
		for buffer := make([]byte, maxFrame); ; {
			n, source, err := unix.Recvfrom(to, buffer, 0)
			if err != nil {
				return nil
			}
			if source.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING {
				return buffer[:n]
			}
		}
	}
}

// The captures are of two FRR 10.3 or two BIRD 2.17 routers on one link. The
// timers here are those in their configuration.
func TestRealRouters(t *testing.T) {
	const s = time.Second
	frr := []Timer{
		timer("BFD", "10.0.0.2", 50*ms, 150*ms, true, ""),
		timer("BFD", "fd00::2", 50*ms, 150*ms, true, ""),
		timer("BFD", "10.0.0.12", 200*ms, 600*ms, true, ""), // multihop, slowed by the neighbour
		timer("OSPFv2", "1.1.1.2", s, 3*s, true, ""),
		timer("OSPFv3", "1.1.1.2", s, 3*s, true, ""),
		timer("BGP", "10.0.0.2", 4*s, 12*s, false, ""), // the neighbour offers 22 s
		timer("Babel", "", 4*s, 10*s, false, reasonUnspoken),
		timer("LDP", "", 5*s, 15*s, false, reasonUnspoken),
		timer("PIM", "", 35*s, 105*s, false, reasonUnspoken),
	}
	lan := timer("IS-IS", neighbourMAC.String(), s, 3*s, true, "") // with HMAC-MD5
	for name, want := range map[string][]Timer{
		"frr-lan": slices.Concat(frr, []Timer{lan, lan}),
		"frr-p2p": slices.Concat(frr, []Timer{timer("IS-IS", "0000.0000.0002", s, 3*s, true, "")}),
		"bird": {
			timer("BFD", "10.0.0.2", 50*ms, 150*ms, true, ""), // with a simple password
			timer("BFD", "fd00::2", 50*ms, 150*ms, true, ""),
			timer("BFD", "10.0.0.12", 100*ms, 300*ms, false, reasonSequenced),
			timer("OSPFv2", "1.1.1.2", 5*s, 20*s, false, reasonSequenced),
			timer("OSPFv3", "1.1.1.2", 5*s, 20*s, false, reasonSequenced),
			timer("BGP", "fd00::2", 4*s, 12*s, false, ""),
		},
	} {
		t.Run(name, func(t *testing.T) {
			b, filter := newBench(t), newFilter(t)
			for _, c := range readCapture(t, name) {
				b.now = c.at
				b.see(filter(c.frame))
			}
			got := b.timers(b.now)
			for i, timer := range got {
				if timer.Protocol == "IS-IS" || timer.Protocol == "LDP" { // measured, with jitter
					got[i].Interval = timer.Interval.Round(s)
				}
			}
			if diff := cmp.Diff(want, got, cmpopts.SortSlices(compareTimers)); diff != "" {
				t.Errorf("timers (-want +got):\n%s", diff)
			}
		})
	}
}

func TestFilter(t *testing.T) {
	filter := newFilter(t)
	update := append(bytes.Repeat([]byte{0xff}, 16), 0, 23, 2, 0, 0, 0, 0)
	bfd := out4.bfd(routerUp)
	for name, c := range map[string]struct {
		frame []byte
		kept  bool
	}{
		"BGP OPEN":        {in6.open(9), true},
		"end of BGP":      {in4.bgp(layers.TCP{FIN: true}, update), true},
		"BFD echo":        {in4.udp(portBFDEcho, update), true},
		"VRRP":            {allOSPF.frame(protoVRRP, gopacket.Payload(update)), true},
		"RIP":             {allOSPF.udp(portRIP, update), true},
		"BGP UPDATE":      {in4.bgp(layers.TCP{ACK: true}, update), false},
		"the same, IPv6":  {in6.bgp(layers.TCP{ACK: true}, update), false},
		"bare ACK":        {out4.bgp(layers.TCP{ACK: true}, nil), false},
		"OSPF update":     {allOSPF.frame(protoOSPF, gopacket.Payload{2, 4, 0, 0}), false},
		"other UDP":       {in4.udp(53, update), false},
		"BFD, with a tag": {slices.Concat(bfd[:12], []byte{0x81, 0, 0, 7}, bfd[12:]), false},
	} {
		if kept := filter(c.frame) != nil; kept != c.kept {
			t.Errorf("%s: kept is %v", name, kept)
		}
	}
}
