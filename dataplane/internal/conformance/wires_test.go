package conformance

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A frame is one that is sent into a port, or came out of one.
type frame struct {
	port int
	data []byte
}

// wires is a packet socket on the far ends of all of a router's ports.
type wires struct {
	t       *testing.T
	fd      int
	ifindex [ports + 1]int
	buffer  []byte
}

func openWires(t *testing.T, ns netns.NsHandle, name string) *wires {
	w := &wires{t: t, buffer: make([]byte, 1<<16)}
	check(t, rtnl.In(ns, func() (err error) {
		for n := 1; n <= ports; n++ {
			device, err := net.InterfaceByName(fmt.Sprint(name, n))
			if err != nil {
				return err
			}
			w.ifindex[n] = device.Index
		}
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		w.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, int(all))
		return err
	}))
	// Closing a packet socket waits for the kernel, and no test needs to.
	t.Cleanup(func() { go unix.Close(w.fd) })
	check(t, unix.SetsockoptInt(w.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20))
	check(t, unix.SetsockoptInt(w.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	return w
}

// window is well under the 256 frames that a veth queues for XDP.
const window = 64

// send sends from one processor, which keeps the frames in order.
func (w *wires) send(frames ...frame) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	err := unix.SchedSetaffinity(0, &one)
	for i := 0; i < len(frames) && err == nil; i++ {
		err = unix.Sendto(w.fd, frames[i].data, 0, &unix.SockaddrLinklayer{Ifindex: w.ifindex[frames[i].port]})
	}
	return errors.Join(err, unix.SchedSetaffinity(0, &allowed))
}

// next returns false if no frame comes in time.
func (w *wires) next(wait time.Duration) (frame, bool) {
	for deadline := time.Now().Add(wait); ; {
		n, from, err := unix.Recvfrom(w.fd, w.buffer, unix.MSG_DONTWAIT)
		if err == nil {
			for port, ifindex := range w.ifindex {
				if ifindex == from.(*unix.SockaddrLinklayer).Ifindex {
					return frame{port, append([]byte(nil), w.buffer[:n]...)}, true
				}
			}
			continue
		}
		if !time.Now().Before(deadline) {
			return frame{}, false
		}
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(w.fd), Events: unix.POLLIN}}, int(time.Until(deadline).Milliseconds())+1)
	}
}

// until reads up to and including the frame for which last is true.
func (w *wires) until(what string, last func(frame) bool) {
	w.t.Helper()
	for deadline := time.Now().Add(patience); ; {
		f, ok := w.next(time.Until(deadline))
		if !ok {
			w.t.Fatalf("timed out waiting for %s", what)
		}
		if last(f) {
			return
		}
	}
}
