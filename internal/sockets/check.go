package sockets

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// Check returns an error that names the first socket that cannot be moved.
func (set Set) Check() error {
	for _, s := range set {
		if what := s.obstacle(); what != "" {
			return fmt.Errorf("%s holds %s (descriptor %d), which cannot be carried", s.owner, what, s.ownerFD)
		}
	}
	return nil
}

var (
	familyNames   = map[int]string{unix.AF_KEY: "PF_KEY", unix.AF_XDP: "XDP", unix.AF_VSOCK: "vsock", unix.AF_ALG: "crypto"}
	protocolNames = map[int]string{
		unix.IPPROTO_SCTP: "SCTP", unix.IPPROTO_MPTCP: "MPTCP", unix.IPPROTO_ICMP: "ping", unix.IPPROTO_ICMPV6: "ping",
	}
)

func named(names map[int]string, what string, number int) string {
	if name, known := names[number]; known {
		return "a socket of " + what + " " + name
	}
	return fmt.Sprintf("a socket of %s %d", what, number)
}

func (s *socket) obstacle() string {
	const tcpAOInfo = 40
	switch {
	case s.family == unix.AF_NETLINK, s.family == unix.AF_PACKET:
		return ""
	case !s.isIP():
		return named(familyNames, "family", s.family)
	case s.kind == unix.SOCK_RAW, s.protocol == unix.IPPROTO_UDP, s.protocol == unix.IPPROTO_UDPLITE:
		return ""
	case s.protocol != unix.IPPROTO_TCP:
		return named(protocolNames, "protocol", s.protocol)
	}
	if _, err := s.get(unix.IPPROTO_TCP, tcpAOInfo, make([]byte, 48)); err == nil {
		return "a TCP socket with TCP-AO keys"
	}
	if layer, _ := unix.GetsockoptString(s.fd, unix.IPPROTO_TCP, unix.TCP_ULP); layer != "" {
		return "a TCP socket with kernel " + layer
	}
	return ""
}

// Ignored holds sockets that their owners do not read, by inode. ospfd, for
// one, sends on sockets that also get a copy of all that it receives.
type Ignored map[uint64]bool

// Ignored finds the sockets that have packets while their owner sleeps. If it
// were waiting for them, it would be awake.
func (set Set) Ignored() (Ignored, error) {
	unread, err := set.unread()
	if err != nil {
		return nil, err
	}
	unread = slices.DeleteFunc(unread, func(s *socket) bool { return s.family == unix.AF_NETLINK || !s.owner.Asleep() })
	still, err := unread.unread()
	ignored := Ignored{}
	for _, s := range still {
		ignored[s.inode] = true
	}
	return ignored, err
}

// Unread is a socket with input that a checkpoint would lose.
type Unread struct {
	Socket string
	// Fatal is set for kernel messages: they cannot be sent again, and CRIU
	// refuses their socket. The rest are packets, which a network may drop.
	Fatal bool
}

// Unread lists the sockets that hold datagrams, kernel messages or connections
// not yet accepted. A TCP connection's unread data is carried.
func (set Set) Unread(except Ignored) ([]Unread, error) {
	sockets, err := set.unread()
	var unread []Unread
	for _, s := range sockets {
		if !except[s.inode] {
			unread = append(unread, Unread{Socket: s.String(), Fatal: s.family == unix.AF_NETLINK})
		}
	}
	return unread, err
}

func (set Set) unread() (Set, error) {
	fds := make([]unix.PollFd, len(set))
	for i, s := range set {
		fds[i] = unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN}
	}
	_, err := unix.Poll(fds, 0)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Poll(fds, 0)
	}
	var unread Set
	for i, s := range set {
		if fds[i].Revents&unix.POLLIN != 0 && (!s.isTCP() || s.listens()) {
			unread = append(unread, s)
		}
	}
	return unread, err
}

func (s *socket) listens() bool {
	listening, _ := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	return listening != 0
}
