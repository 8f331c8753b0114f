package migrate

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"
)

// Shaper makes a migration's bulk traffic give way to all other, in three ways.
// It marks the traffic for queues that have classes. It keeps so little in
// flight that it cannot fill a queue that has none. And it can cap the rate.
type Shaper struct {
	limiter *rate.Limiter // nil without a cap
	sent    atomic.Uint64
}

const (
	// lowerEffort is the code point of RFC 8622, as a TOS byte.
	lowerEffort = 1 << 2
	// priorityBulk is TC_PRIO_BULK, which pfifo_fast and fq serve last.
	priorityBulk = 2
	// segment is small even where frames are jumbo. The smallest window must hold
	// several, or the peer would delay its acknowledgements.
	segment = 1400
	// burst is the most that is written at once under a cap.
	burst = 16 << 10
)

func newShaper(bitsPerSecond uint64) *Shaper {
	s := &Shaper{}
	if bytesPerSecond := float64(bitsPerSecond) / 8; bytesPerSecond > 0 {
		// The bucket covers a timer that fires late.
		s.limiter = rate.NewLimiter(rate.Limit(bytesPerSecond), burst+int(bytesPerSecond/200))
	}
	return s
}

// Dial makes a TCP connection for bulk traffic.
func (s *Shaper) Dial(ctx context.Context, dialer net.Dialer, address string) (net.Conn, error) {
	c := &shapedConn{shaper: s, window: newWindow()}
	general := dialer.Control
	dialer.Control = func(network, address string, raw syscall.RawConn) error {
		c.raw = raw
		return errors.Join(general(network, address, raw), c.control(c.configure))
	}
	var err error
	if c.Conn, err = dialer.DialContext(ctx, "tcp", address); err != nil {
		return nil, err
	}
	c.raw, err = c.Conn.(syscall.Conn).SyscallConn()
	return c, err
}

type shapedConn struct {
	net.Conn
	raw    syscall.RawConn
	shaper *Shaper
	window window
	// unjudged is what has been written since the window was last adjusted.
	unjudged int
}

func (c *shapedConn) control(f func(fd int) error) (err error) {
	errControl := c.raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return errors.Join(err, errControl)
}

func (c *shapedConn) configure(fd int) error {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, lowerEffort) // fails on an IPv4 socket
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, lowerEffort),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, priorityBulk),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, segment),
		c.limitInFlight(fd))
}

func (c *shapedConn) limitInFlight(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, c.window.size/2) // the kernel doubles it
}

func (c *shapedConn) adjust(fd int) error {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return err
	}
	c.window.adjust(sample{
		roundTrip: time.Duration(info.Rtt) * time.Microsecond, shortest: time.Duration(info.Min_rtt) * time.Microsecond,
		buffered: int(info.Unacked*info.Snd_mss + info.Notsent_bytes),
	})
	return c.limitInFlight(fd)
}

func (c *shapedConn) Write(data []byte) (written int, err error) {
	defer func() { c.shaper.sent.Add(uint64(written)) }()
	for written < len(data) {
		piece := data[written:min(len(data), written+c.window.size/2)]
		if limiter := c.shaper.limiter; limiter != nil {
			piece = piece[:min(len(piece), burst)]
			if err := limiter.WaitN(context.Background(), len(piece)); err != nil {
				return written, err
			}
		}
		n, err := c.Conn.Write(piece)
		written += n
		if c.unjudged += n; err == nil && c.unjudged >= c.window.size {
			c.unjudged, err = 0, c.control(c.adjust)
		}
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
