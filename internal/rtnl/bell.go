package rtnl

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Bell tells that there has been a notification, but not what it said.
type Bell struct{ file *os.File }

// NewBell joins a group of any netlink protocol in ns.
func NewBell(ns netns.NsHandle, protocol, group int) (*Bell, error) {
	// Notifications that overflow the smallest buffer ring just as well.
	fd, err := open(ns, protocol, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("join netlink group %d: %w", group, err)
	}
	return &Bell{os.NewFile(uintptr(fd), "netlink")}, nil
}

// Wait returns once there has been a notification since it last returned.
func (b *Bell) Wait() error {
	raw, err := b.file.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(fd uintptr) (rung bool) {
		for {
			if _, err := unix.Read(int(fd), make([]byte, 1)); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return rung
			}
			rung = true
		}
	})
}

// Close ends any Wait.
func (b *Bell) Close() error { return b.file.Close() }
