package rtnl

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

// In runs f on a thread in the network namespace ns, or where the caller is if
// ns is netns.None(). Sockets and files under /proc/sys/net that f opens stay
// in that namespace.
func In(ns netns.NsHandle, f func() error) error {
	if !ns.IsOpen() {
		return f()
	}
	return thread.Disposable(func() error {
		if err := netns.Set(ns); err != nil {
			return fmt.Errorf("enter network namespace: %w", err)
		}
		return f()
	})
}

// A restored daemon binds the port ids that it had: its pid, or a negative
// number that the kernel chose. Ours lie between the two.
const firstPort = 1 << 30

var ports atomic.Uint32

func open(ns netns.NsHandle, protocol, buffer int) (fd int, err error) {
	fd = -1
	err = In(ns, func() (err error) {
		fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
		return err
	})
	if err != nil {
		return -1, fmt.Errorf("open netlink socket: %w", err)
	}
	for err = unix.EADDRINUSE; errors.Is(err, unix.EADDRINUSE); {
		port := firstPort + ports.Add(1)%firstPort
		err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Pid: port})
	}
	err = errors.Join(err,
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1))
	if err != nil {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("set up netlink socket: %w", err)
	}
	return fd, nil
}
