package tunnel

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const etherTypeTest = 0x88b5

var broadcast = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

func ethernet(to, from net.HardwareAddr, etherType uint16, payload []byte) []byte {
	return slices.Concat(to, from, binary.BigEndian.AppendUint16(nil, etherType), payload)
}

// socket is a packet socket that keeps all it gets until it is asked.
type socket struct {
	t      testing.TB
	fd     int
	buffer []byte
}

func (n *node) socket(dev string) *socket {
	n.t.Helper()
	s, index := &socket{t: n.t, buffer: make([]byte, 1<<16)}, n.link(dev).Attrs().Index
	n.do(func() (err error) {
		if s.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		return errors.Join(
			unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20),
			unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.Bind(s.fd, &unix.SockaddrLinklayer{Ifindex: index, Protocol: unix.ETH_P_ALL << 8}),
		)
	})
	n.t.Cleanup(func() { unix.Close(s.fd) })
	return s
}

func (s *socket) send(frame []byte) {
	s.t.Helper()
	if _, err := unix.Write(s.fd, frame); err != nil {
		s.t.Errorf("send a frame: %v", err)
	}
}

// poll returns the next frame that has come, with its VLAN tag put back.
func (s *socket) poll() (frame []byte, outgoing bool) {
	var control [64]byte
	n, _, _, from, err := unix.Recvmsg(s.fd, s.buffer, control[:], unix.MSG_DONTWAIT)
	if err != nil {
		return nil, false
	}
	frame = slices.Clone(s.buffer[:n])
	if aux := control[unix.CmsgLen(0):]; binary.NativeEndian.Uint32(aux)&unix.TP_STATUS_VLAN_VALID != 0 {
		tci, tpid := binary.NativeEndian.Uint16(aux[16:]), binary.NativeEndian.Uint16(aux[18:])
		frame = slices.Insert(frame, 12, byte(tpid>>8), byte(tpid), byte(tci>>8), byte(tci))
	}
	return frame, from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING
}

// next waits for an incoming frame that matches.
func (s *socket) next(match func([]byte) bool) (frame []byte) {
	s.t.Helper()
	eventually(s.t, "a frame", func() bool {
		for {
			var outgoing bool
			if frame, outgoing = s.poll(); frame == nil || !outgoing && match(frame) {
				return frame != nil
			}
		}
	})
	return frame
}

func anyFrame([]byte) bool { return true }

func isTestFrame(frame []byte) bool { return binary.BigEndian.Uint16(frame[12:]) == etherTypeTest }

// flush lets every CPU finish with the frames that it has queued.
func flush(t testing.TB) { check(t, onEachCPU(func() error { return nil })) }

// stream is numbered frames, sent to each of some addresses in turn.
type stream struct {
	t    *testing.T
	name string
	from *socket
	head [][]byte
	sent atomic.Uint32
	stop func()
}

func newStream(t *testing.T, name string, from *socket, source net.HardwareAddr, to ...net.HardwareAddr) *stream {
	s := &stream{t: t, name: name, from: from, stop: func() {}}
	for _, to := range to {
		s.head = append(s.head, ethernet(to, source, etherTypeTest, []byte(name+"\x00")))
	}
	return s
}

func (s *stream) sendOne() {
	n := s.sent.Load()
	s.from.send(binary.BigEndian.AppendUint32(slices.Clone(s.head[int(n)%len(s.head)]), n))
	s.sent.Add(1)
}

func (s *stream) start() *stream {
	ctx, cancel := context.WithCancel(s.t.Context())
	var sender sync.WaitGroup
	sender.Go(func() {
		for ctx.Err() == nil {
			for range 20 {
				s.sendOne()
			}
			time.Sleep(100 * time.Microsecond)
		}
	})
	s.stop = func() { cancel(); sender.Wait() }
	s.t.Cleanup(s.stop)
	return s
}

// run lets some more frames go.
func (s *stream) run() {
	s.t.Helper()
	goal := s.sent.Load() + 60
	eventually(s.t, s.name+" to be sent", func() bool { return s.sent.Load() >= goal })
}

// arrivals returns the numbers of the stream's frames that have come in at a socket.
func (s *stream) arrivals(at *socket) (numbers []uint32) {
	for {
		frame, outgoing := at.poll()
		if frame == nil {
			return numbers
		}
		if rest, ok := bytes.CutPrefix(frame[12:], s.head[0][12:]); ok && !outgoing {
			numbers = append(numbers, binary.BigEndian.Uint32(rest))
		}
	}
}

// wantOnce ends the stream, checks that each frame came to exactly one of the
// sockets, and returns what came to each.
func (s *stream) wantOnce(at ...*socket) [][]uint32 {
	s.t.Helper()
	s.stop()
	got, copies, total := make([][]uint32, len(at)), make([]int, s.sent.Load()), 0
	collect := func() (bool, error) {
		for i := range at {
			for _, n := range s.arrivals(at[i]) {
				got[i] = append(got[i], n)
				if copies[n]++; copies[n] == 1 {
					total++
				}
			}
		}
		return total == len(copies), nil
	}
	_ = await(deadline(s.t, 5*time.Second), collect) // loss is reported below
	flush(s.t)
	_, _ = collect()
	if duplicated := len(slices.Concat(got...)) - total; total != len(copies) || duplicated > 0 || total == 0 {
		s.t.Errorf("%s: %d sent, %d lost (first: %d), %d duplicated", s.name, len(copies), len(copies)-total, slices.Index(copies, 0), duplicated)
	}
	return got
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(b)
	return b
}

// wantBulk sends TCP and UDP over IPv4 and IPv6 to the node with address 2.
func wantBulk(t *testing.T, from, to *node, mtu int) {
	t.Helper()
	for address, headers := range map[string]int{"10.0.0.2:9000": 28, "[fd00::2]:9000": 48} {
		wantTCP(t, from, to, address)
		wantUDP(t, from, to, address, mtu-headers)
	}
}

func dialTCP(t testing.TB, from, to *node, address string) (client, server net.Conn) {
	t.Helper()
	var listener net.Listener
	to.do(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	})
	defer listener.Close()
	from.do(func() (err error) {
		client, err = net.DialTimeout("tcp", address, patience)
		return err
	})
	server, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}

func wantTCP(t *testing.T, from, to *node, address string) {
	t.Helper()
	client, server := dialTCP(t, from, to, address)
	data := noise(4 << 20)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer client.Close()
	sender.Go(func() {
		_, _ = client.Write(data) // a failure shows in the hash
		client.Close()
	})
	check(t, server.SetDeadline(time.Now().Add(patience)))
	got, err := io.ReadAll(server)
	if err != nil || sha256.Sum256(got) != sha256.Sum256(data) {
		t.Errorf("TCP to %s: got %d of %d bytes, with another hash; error %v", address, len(got), len(data), err)
	}
}

// wantUDP sends full-size datagrams that may not be fragmented, several to a
// system call, which leaves the splitting to the device.
func wantUDP(t *testing.T, from, to *node, address string, size int) {
	t.Helper()
	var (
		server net.PacketConn
		client net.Conn
	)
	to.do(func() (err error) {
		server, err = net.ListenPacket("udp", address)
		return err
	})
	defer server.Close()
	from.do(func() (err error) {
		client, err = net.Dial("udp", address)
		return err
	})
	defer client.Close()
	raw, err := client.(*net.UDPConn).SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, size) }))
	check(t, err)
	check(t, server.SetDeadline(time.Now().Add(patience)))

	got := make([]byte, size+1)
	for batch := range slices.Chunk(noise(201*size), 5*size) {
		_, err := client.Write(batch)
		check(t, err)
		for want := range slices.Chunk(batch, size) {
			if n, _, err := server.ReadFrom(got); err != nil || !bytes.Equal(got[:n], want) {
				t.Fatalf("UDP to %s: got %d bytes that are not the %d sent; error %v", address, n, size, err)
			}
		}
	}
}

// wantNoBadChecksums catches what TCP would hide by sending again.
func (n *node) wantNoBadChecksums() {
	n.t.Helper()
	if out := n.sh("nstat -as | grep -E 'CsumErrors|HdrErrors|Truncated' || true"); out != "" {
		n.t.Errorf("damaged packets arrived:\n%s", out)
	}
}
