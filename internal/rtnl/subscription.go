package rtnl

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// ErrOverrun means that the kernel dropped notifications, and perhaps marks.
// The subscription goes on; the subscriber must dump what it follows again.
var ErrOverrun = errors.New("netlink notifications were lost")

const (
	slots = 32
	// Enough for a route with several hundred paths.
	slotBytes = 16 << 10
)

type mmsghdr struct {
	unix.Msghdr
	n uint32
}

// A Subscription receives notifications, for one goroutine. Any other may call
// Mark and Close.
type Subscription struct {
	file    *os.File
	raw     syscall.RawConn
	buffer  []byte
	vectors [slots]unix.Iovec
	headers [slots]mmsghdr
}

// Subscribe joins RTNLGRP groups in ns. The kernel queues twice buffer bytes
// of notifications, counting about a kilobyte for each.
func Subscribe(ns netns.NsHandle, buffer int, groups ...int) (*Subscription, error) {
	fd, err := open(ns, unix.NETLINK_ROUTE, buffer)
	if err != nil {
		return nil, err
	}
	s := &Subscription{file: os.NewFile(uintptr(fd), "rtnetlink"), buffer: make([]byte, slots*slotBytes)}
	s.raw, err = s.file.SyscallConn()
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	if err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("subscribe to rtnetlink: %w", err)
	}
	for i := range slots {
		s.vectors[i].Base = &s.buffer[i*slotBytes]
		s.vectors[i].SetLen(slotBytes)
		s.headers[i].Iov = &s.vectors[i]
		s.headers[i].SetIovlen(1)
	}
	return s, nil
}

// Close ends the subscription, and any Receive that waits.
func (s *Subscription) Close() error { return s.file.Close() }

// Mark queues a message of type NLMSG_ERROR with the given Seq behind the
// notifications of every change that is complete.
func (s *Subscription) Mark(seq uint32) error {
	var err error
	closed := s.raw.Control(func(fd uintptr) {
		_, err = unix.Write(int(fd), appendMessage(nil, unix.NLMSG_NOOP, unix.NLM_F_ACK, seq, nil))
	})
	return errors.Join(closed, err)
}

// Receive waits for notifications and passes some to each.
func (s *Subscription) Receive(each func(Message) error) (err error) {
	var n int
	if closed := s.raw.Read(func(fd uintptr) bool {
		n, err = s.read(fd)
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return closed
	}
	if errors.Is(err, unix.ENOBUFS) {
		return ErrOverrun
	}
	for i := 0; i < n && err == nil; i++ {
		if s.headers[i].Flags&unix.MSG_TRUNC != 0 {
			return ErrOverrun
		}
		err = Split(s.buffer[i*slotBytes:][:s.headers[i].n], each)
	}
	return err
}

// Discard empties the queue. After an overrun the kernel drops notifications
// without saying so until the queue has been empty.
func (s *Subscription) Discard() error {
	var err error
	closed := s.raw.Control(func(fd uintptr) {
		for err == nil || errors.Is(err, unix.ENOBUFS) {
			_, err = s.read(fd)
		}
	})
	if errors.Is(err, unix.EAGAIN) {
		err = nil
	}
	return errors.Join(closed, err)
}

func (s *Subscription) read(fd uintptr) (int, error) {
	n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.headers[0])), slots, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
