// Package probe judges a network from outside: it sends numbered datagrams and
// a hashed stream through it, and reads what routing protocols say on a wire.
package probe

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// MaxDuration is when traffic stops by itself.
const MaxDuration = 15 * time.Minute

// Namespace calls f on a thread in some network namespace.
type Namespace func(f func() error) error

// Endpoint is an address and the namespace that holds it.
type Endpoint struct {
	In   Namespace
	Addr netip.Addr
}

// bindUDP returns a non-blocking socket on a free port of the endpoint.
func (e Endpoint) bindUDP() (fd int, bound netip.AddrPort, err error) {
	family, addr := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: e.Addr.As16()})
	if e.Addr.Is4() {
		family, addr = unix.AF_INET, &unix.SockaddrInet4{Addr: e.Addr.As4()}
	}
	err = e.In(func() (err error) {
		fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return -1, bound, fmt.Errorf("open a socket for %s: %w", e.Addr, err)
	}
	if err = errors.Join(enlargeBuffers(fd), unix.Bind(fd, addr)); err == nil {
		addr, err = unix.Getsockname(fd)
	}
	if err != nil {
		unix.Close(fd)
		return -1, bound, fmt.Errorf("bind to %s: %w", e.Addr, err)
	}
	var port int
	switch a := addr.(type) {
	case *unix.SockaddrInet4:
		port = a.Port
	case *unix.SockaddrInet6:
		port = a.Port
	}
	return fd, netip.AddrPortFrom(e.Addr, uint16(port)), nil
}

// enlargeBuffers lets a socket ride out seconds in which we get no CPU.
func enlargeBuffers(fd int) error {
	const size = 256 << 20
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size))
}

// pacer hands out units at a steady rate.
type pacer struct {
	perSecond float64
	last      time.Time
	credit    float64
}

// maxCatchUp bounds the burst after a stall, which would otherwise overflow
// the queues of the network under test and pass for its fault.
const maxCatchUp = 10 * time.Millisecond

func (p *pacer) due(now time.Time) int {
	if !p.last.IsZero() {
		p.credit += min(now.Sub(p.last), maxCatchUp).Seconds() * p.perSecond
	}
	p.last = now
	n := int(p.credit)
	p.credit -= float64(n)
	return n
}
