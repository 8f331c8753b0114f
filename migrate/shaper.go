package migrate

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"
)

// Shaper makes a migration's bulk traffic give way to all other, in three ways.
// It marks the traffic for queues that have classes. It keeps so little in
// flight that it cannot fill a queue that has none. And it can cap the rate.
type Shaper struct {
	bytesPerSecond float64
	limiter        *rate.Limiter // nil without a cap
	sent           atomic.Uint64
}

const (
	// lowerEffort is the code point of RFC 8622, as a TOS byte.
	lowerEffort = 1 << 2
	// priorityBulk is TC_PRIO_BULK, which pfifo_fast and fq serve last.
	priorityBulk = 2
	// standingQueue is what may wait in the network beyond what the path holds:
	// a millisecond at a gigabit.
	standingQueue = 128 << 10
	// burst is the most that is written at once under a cap.
	burst = 16 << 10
)

func newShaper(bitsPerSecond uint64) *Shaper {
	const gigabit = 1e9 / 8
	s := &Shaper{bytesPerSecond: gigabit}
	if bitsPerSecond > 0 {
		s.bytesPerSecond = float64(bitsPerSecond) / 8
		// The bucket covers a timer that fires late.
		s.limiter = rate.NewLimiter(rate.Limit(s.bytesPerSecond), burst+int(s.bytesPerSecond/200))
	}
	return s
}

// Shape takes over a new connection.
func (s *Shaper) Shape(conn net.Conn) (net.Conn, error) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		raw, err := tcp.SyscallConn()
		if err != nil {
			return nil, err
		}
		if errControl := raw.Control(func(fd uintptr) { err = s.configure(int(fd)) }); err != nil || errControl != nil {
			return nil, errors.Join(err, errControl)
		}
	}
	return &shapedConn{Conn: conn, shaper: s}, nil
}

func (s *Shaper) configure(fd int) error {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return err
	}
	inFlight := standingQueue + int(s.bytesPerSecond*(time.Duration(info.Rtt)*time.Microsecond).Seconds())
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, lowerEffort) // fails on an IPv4 socket
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, lowerEffort),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, priorityBulk),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, inFlight/2)) // the kernel doubles it
}

type shapedConn struct {
	net.Conn
	shaper *Shaper
}

func (c *shapedConn) Write(data []byte) (written int, err error) {
	defer func() { c.shaper.sent.Add(uint64(written)) }()
	if c.shaper.limiter == nil {
		return c.Conn.Write(data)
	}
	for piece := range slices.Chunk(data, burst) {
		if err := c.shaper.limiter.WaitN(context.Background(), len(piece)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
