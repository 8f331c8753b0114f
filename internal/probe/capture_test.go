package probe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func bgpMessage(kind byte, body ...byte) []byte {
	return slices.Concat(bgpMarker, binary.BigEndian.AppendUint16(nil, uint16(bgpHeader+len(body))), []byte{kind}, body)
}

var (
	keepalive    = bgpMessage(4)
	announcement = bgpMessage(2, 0, 0, 0, 4, 0x40, 1, 1, 0, 24, 10, 9, 255)
	withdrawal   = bgpMessage(2, 0, 4, 24, 10, 9, 0, 0, 0)
	withdrawal6  = bgpMessage(2, 0, 0, 0, 10, 0x90, 15, 0, 6, 0, 2, 1, 16, 0xfd, 0)
	endOfTable6  = bgpMessage(2, 0, 0, 0, 7, 0x90, 15, 0, 3, 0, 2, 1)
)

func kindsFrom(from netip.Addr, events []Event) (kinds []Kind) {
	for _, e := range events {
		if e.From == from {
			kinds = append(kinds, e.Kind)
		}
	}
	return kinds
}

func TestCaptureOfABGPSession(t *testing.T) {
	p := newPair(t)
	for _, ends := range [][2]Endpoint{{p.a4, p.b4}, {p.a6, p.b6}} {
		a, b := ends[0], ends[1]
		capture, err := StartCapture(a.In, "wire")
		must(t, err)
		address := netip.AddrPortFrom(b.Addr, portBGP).String()
		var listener net.Listener
		var out net.Conn
		must(t, b.In(func() (err error) { listener, err = net.Listen("tcp", address); return }))
		must(t, a.In(func() (err error) { out, err = net.Dial("tcp", address); return }))
		in, err := listener.Accept()
		must(t, err)
		for part := range slices.Chunk(slices.Concat(keepalive, announcement, withdrawal, withdrawal6, endOfTable6, bgpMessage(3, 6, 2)), 25) {
			_, err := out.Write(part)
			must(t, err)
		}
		must(t, out.(*net.TCPConn).CloseWrite())
		_, err = io.ReadAll(in)
		must(t, err)
		must(t, in.(*net.TCPConn).SetLinger(0))
		in.Close()
		if _, err := out.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
			t.Fatalf("want a reset, got %v", err)
		}
		run(t, FlowSpec{From: a, To: b, Rate: 5000}, func(*Flow) {})
		frames, err := capture.Stop()
		must(t, err)
		out.Close()
		listener.Close()

		want := []Kind{TCPOpen, BGPKeepalive, BGPUpdate, BGPUpdate, BGPWithdrawal, BGPUpdate, BGPWithdrawal, BGPUpdate, BGPNotification, TCPClose}
		if diff := cmp.Diff(want, slices.CompactFunc(kindsFrom(a.Addr, frames.Events()), resentClose)); diff != "" {
			t.Error(diff)
		}
		if diff := cmp.Diff([]Kind{TCPOpen, TCPReset}, kindsFrom(b.Addr, frames.Events())); diff != "" {
			t.Error(diff)
		}
		if len(frames) > 200 {
			t.Errorf("%d frames: the probes were captured too", len(frames))
		}
	}
}

func TestBGPIsReadFromTheMiddleAndOutOfOrder(t *testing.T) {
	data := slices.Concat(announcement[20:], withdrawal, keepalive)
	const start = 1<<32 - 15
	s := bgpStream{next: start, early: map[uint32][]byte{}}
	var got []Kind
	for _, part := range [][2]int{{0, 10}, {30, len(data)}, {5, 35}, {0, len(data)}} {
		s.add(start+uint32(part[0]), data[part[0]:part[1]])
		got = append(got, s.messages()...)
	}
	if diff := cmp.Diff([]Kind{BGPUpdate, BGPWithdrawal, BGPKeepalive}, got); diff != "" {
		t.Error(diff)
	}
}

func TestCaptureOfOSPFAndBFD(t *testing.T) {
	p := newPair(t)
	for header, ends := range map[int][2]Endpoint{24: {p.a4, p.b4}, 16: {p.a6, p.b6}} {
		a, b := ends[0], ends[1]
		capture, err := StartCapture(a.In, "wire")
		must(t, err)
		send := func(network, address string, packet []byte) {
			must(t, a.In(func() error {
				conn, err := net.Dial(network, address)
				if err != nil {
					return err
				}
				defer conn.Close()
				_, err = conn.Write(packet)
				return err
			}))
		}
		ospf := func(kind byte, lsas ...[]byte) {
			packet := make([]byte, header+4)
			packet[1], packet[header+3] = kind, byte(len(lsas))
			send("ip:89", b.Addr.String(), slices.Concat(packet, bytes.Join(lsas, nil)))
		}
		lsa := func(age, sequence byte) []byte { return []byte{1: age, 3: 1, 15: sequence, 19: 24, 23: 0} }
		ospf(1)
		ospf(4, lsa(1, 1))
		ospf(4, lsa(1, 2), lsa(6, 1))
		ospf(2)
		for _, state := range []byte{3, 1} {
			send("udp", netip.AddrPortFrom(b.Addr, portBFD).String(), []byte{1: state << 6, 23: 0})
		}
		frames, err := capture.Stop()
		must(t, err)
		want := []Kind{OSPFHello, OSPFAdvertisement, OSPFAdvertisement, OSPFRetransmission, OSPFExchange, BFDUp, BFDNotUp}
		if diff := cmp.Diff(want, kindsFrom(a.Addr, frames.Events())); diff != "" {
			t.Error(diff)
		}
	}
}

// A FIN whose acknowledgement is delayed may be sent again.
func resentClose(a, b Kind) bool { return a == TCPClose && b == TCPClose }

func FuzzEvents(f *testing.F) {
	frame := func(protocol byte, payload ...[]byte) []byte {
		body := slices.Concat(payload...)
		length := 20 + len(body)
		return append([]byte{12: 8, 14: 0x45, 16: byte(length >> 8), 17: byte(length), 23: protocol, 26: 10, 30: 10, 33: 1}, body...)
	}
	tcp := func(seq byte) []byte { return []byte{3: portBGP, 7: seq, 12: 5 << 4, 19: 0} }
	f.Add(frame(syscall.IPPROTO_TCP, tcp(0), announcement[:10]), frame(syscall.IPPROTO_TCP, tcp(10), announcement[10:], withdrawal6))
	f.Add(frame(89, []byte{1: 4, 27: 1, 47: 20}), frame(syscall.IPPROTO_UDP, []byte{2: portBFD >> 8, 3: portBFD & 0xff, 9: 3 << 6, 31: 0}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		// What comes later cannot change what has been seen.
		early, all := Frames{{Data: first}}.Events(), Frames{{Data: first}, {Data: second}}.Events()
		if len(all) < len(early) || !slices.Equal(all[:len(early)], early) {
			t.Errorf("%v became %v", early, all)
		}
	})
}
