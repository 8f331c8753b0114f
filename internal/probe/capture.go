package probe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const snapLength = 1 << 17

// Frame is an Ethernet frame, and about when it passed.
type Frame struct {
	At   time.Time
	Data []byte
}

// Frames are in the order in which they passed.
type Frames []Frame

// Capture records an interface's control traffic, both ways: all but UDP that
// is not BFD, and TCP that is not BGP. It must be stopped.
type Capture struct {
	socket *os.File
	done   chan error
	frames Frames
}

// StartCapture starts recording.
func StartCapture(in Namespace, iface string) (*Capture, error) {
	fd := -1
	err := in(func() error {
		link, err := net.InterfaceByName(iface)
		if err != nil {
			return err
		}
		// With protocol zero, nothing arrives until the filter is on.
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(enlargeBuffers(fd), attachFilter(fd), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Index}))
	})
	if err != nil {
		if fd >= 0 {
			unix.Close(fd)
		}
		return nil, fmt.Errorf("capture on %s: %w", iface, err)
	}
	c := &Capture{socket: os.NewFile(uintptr(fd), iface), done: make(chan error, 1)}
	go func() { c.done <- c.record() }()
	return c, nil
}

func (c *Capture) record() error {
	raw, err := c.socket.SyscallConn()
	if err != nil {
		return err
	}
	buffer := make([]byte, snapLength)
	var failure error
	drain := func(fd uintptr) (stop bool) {
		for {
			n, err := unix.Read(int(fd), buffer)
			switch {
			case err == nil:
				c.frames = append(c.frames, Frame{time.Now(), slices.Clone(buffer[:n])})
			case errors.Is(err, unix.EAGAIN):
				return false
			case !errors.Is(err, unix.ENETDOWN):
				failure = err
				return true
			}
		}
	}
	if err := raw.Read(drain); !errors.Is(err, os.ErrDeadlineExceeded) {
		return errors.Join(err, failure)
	}
	err = raw.Control(func(fd uintptr) {
		drain(fd)
		stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS)
		if err == nil && stats.Drops > 0 {
			err = fmt.Errorf("the capture missed %d frames", stats.Drops)
		}
		failure = errors.Join(failure, err)
	})
	return errors.Join(err, failure)
}

// Stop ends the capture. One that missed a frame is an error. Call it once.
func (c *Capture) Stop() (Frames, error) {
	err := errors.Join(c.socket.SetReadDeadline(time.Now()), <-c.done, c.socket.Close())
	return c.frames, err
}

// WritePcap writes the frames for tcpdump or Wireshark.
func (frames Frames) WritePcap(w io.Writer) error {
	out := pcapgo.NewWriter(w)
	if err := out.WriteFileHeader(snapLength, layers.LinkTypeEthernet); err != nil {
		return err
	}
	for _, f := range frames {
		if err := out.WritePacket(gopacket.CaptureInfo{Timestamp: f.At, CaptureLength: len(f.Data), Length: len(f.Data)}, f.Data); err != nil {
			return err
		}
	}
	return nil
}

func attachFilter(fd int) error {
	const ip = 14
	equal := func(value uint32, yes, no uint8) bpf.Instruction {
		return bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: yes, SkipFalse: no}
	}
	raw, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 12, Size: 2},
		equal(unix.ETH_P_IP, 0, 3),
		bpf.LoadMemShift{Off: ip},
		bpf.LoadAbsolute{Off: ip + 9, Size: 1},
		bpf.Jump{Skip: 3},
		equal(unix.ETH_P_IPV6, 0, 11),
		bpf.LoadConstant{Dst: bpf.RegX, Val: 40},
		bpf.LoadAbsolute{Off: ip + 6, Size: 1},
		// A holds the protocol, and X the length of the IP header.
		equal(unix.IPPROTO_TCP, 1, 0),
		equal(unix.IPPROTO_UDP, 0, 7),
		bpf.LoadIndirect{Off: ip, Size: 2},
		equal(portBGP, 5, 0),
		bpf.LoadIndirect{Off: ip + 2, Size: 2},
		equal(portBGP, 3, 0),
		equal(portBFD, 2, 0),
		equal(portMultihopBFD, 1, 0),
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: snapLength},
	})
	if err != nil {
		return err
	}
	program := make([]unix.SockFilter, len(raw))
	for i, ins := range raw {
		program[i] = unix.SockFilter{Code: ins.Op, Jt: ins.Jt, Jf: ins.Jf, K: ins.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}
