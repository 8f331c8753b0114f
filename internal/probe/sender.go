package probe

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const batchSize = 64

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// batch is the buffers for one sendmmsg or recvmmsg.
type batch struct {
	messages [batchSize]mmsghdr
	vectors  [batchSize]unix.Iovec
	data     [batchSize][]byte
}

func newBatch(size int) *batch {
	b := new(batch)
	all := make([]byte, batchSize*size)
	for i := range batchSize {
		b.data[i] = all[i*size:][:size]
		b.vectors[i].Base = &b.data[i][0]
		b.vectors[i].SetLen(size)
		b.messages[i].Iov = &b.vectors[i]
		b.messages[i].SetIovlen(1)
	}
	return b
}

func (b *batch) call(trap uintptr, fd, n, flags int) (int, error) {
	done, _, errno := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&b.messages[0])), uintptr(n), uintptr(flags), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(done), nil
}

type sender struct {
	fd    int
	batch *batch
	// perPacket is how many probes the kernel is handed as one.
	perPacket int
	progress  atomic.Uint64
	// Valid once run has returned.
	sent    uint64
	elapsed time.Duration
}

func newSender(from Endpoint, to netip.AddrPort, payload int, batched bool) (*sender, error) {
	fd, _, err := from.bindUDP()
	if err != nil {
		return nil, err
	}
	// The socket is not connected and ignores the path's MTU, so that no ICMP
	// error changes what is sent.
	var name []byte
	if to.Addr().Is4() {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
		name = make([]byte, unix.SizeofSockaddrInet4)
		binary.NativeEndian.PutUint16(name, unix.AF_INET)
		copy(name[4:], to.Addr().AsSlice())
	} else {
		err = errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1))
		name = make([]byte, unix.SizeofSockaddrInet6)
		binary.NativeEndian.PutUint16(name, unix.AF_INET6)
		copy(name[8:], to.Addr().AsSlice())
	}
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("forbid fragments: %w", err)
	}
	binary.BigEndian.PutUint16(name[2:], to.Port())
	s := &sender{fd: fd, batch: newBatch(payload), perPacket: 1}
	if batched {
		// The kernel would leave part of a larger batch for later, and the next could
		// overtake that on another processor.
		const mostProbes, mostBytes = 16, 65000
		s.perPacket = min(mostProbes, max(1, mostBytes/payload))
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, payload); err != nil {
			unix.Close(fd)
			return nil, fmt.Errorf("have the kernel cut probes up: %w", err)
		}
	}
	for i := range batchSize {
		s.batch.messages[i].Name, s.batch.messages[i].Namelen = &name[0], uint32(len(name))
	}
	return s, nil
}

func (s *sender) run(ctx context.Context, rate int) {
	start := time.Now()
	pace := pacer{perSecond: float64(rate)}
	tick := time.NewTicker(min(max(time.Second/time.Duration(rate), time.Millisecond), maxCatchUp/2))
	defer tick.Stop()
	for ; ctx.Err() == nil; <-tick.C {
		for due := pace.due(time.Now()); due > 0; {
			due -= s.send(min(due, batchSize))
		}
		s.progress.Store(s.sent)
	}
	s.elapsed = time.Since(start)
}

// send uses up between one and n numbers.
func (s *sender) send(n int) int {
	now := uint64(time.Now().UnixNano())
	for i, data := range s.batch.data[:n] {
		binary.BigEndian.PutUint64(data, s.sent+uint64(i))
		binary.BigEndian.PutUint64(data[8:], now)
	}
	var done int
	if s.perPacket > 1 {
		done = min(n, s.perPacket)
		s.batch.vectors[0].SetLen(done * len(s.batch.data[0]))
		n = 1
	}
	// With the link down or the route gone, a probe is as lost as any.
	messages, _ := s.batch.call(unix.SYS_SENDMMSG, s.fd, n, 0)
	done = max(done, messages, 1)
	s.sent += uint64(done)
	return done
}
