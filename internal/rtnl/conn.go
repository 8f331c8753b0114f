package rtnl

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

const (
	batchBytes = 60 << 10
	// Room for every request of a batch to fail.
	replyBuffer = 4 << 20
	// A dump of a small table takes microseconds, so few attempts collide.
	dumpAttempts = 100
)

// ErrInterrupted means that a table changed while it was dumped, so that what
// the callback was given may lack entries and must be thrown away.
var ErrInterrupted = errors.New("netlink dump was interrupted by a change")

// An Error is the kernel's refusal of a request. It matches its Errno.
type Error struct {
	Request Message
	Errno   unix.Errno
	// The kernel's own explanation, if it gave one.
	Text string
}

func (e *Error) Error() string {
	if e.Text != "" {
		return fmt.Sprintf("%s (%v)", e.Text, e.Errno)
	}
	return e.Errno.Error()
}

func (e *Error) Unwrap() error { return e.Errno }

// A Conn makes requests, for one goroutine at a time. The kernel does the work
// within each system call, so no method waits for anything but its locks.
type Conn struct {
	// OnError, if set, judges each queued request that the kernel refused. It
	// returns nil to overlook the refusal, and must not use the Conn.
	OnError func(*Error) error

	fd      int
	seq     uint32
	out, in []byte
	failed  error
}

// Dial opens an rtnetlink socket in ns; netns.None() is the caller's own.
func Dial(ns netns.NsHandle) (*Conn, error) { return DialProtocol(ns, unix.NETLINK_ROUTE) }

// DialProtocol is Dial for another netlink protocol.
func DialProtocol(ns netns.NsHandle, protocol int) (*Conn, error) {
	fd, err := open(ns, protocol, replyBuffer)
	if err != nil {
		return nil, err
	}
	return &Conn{fd: fd, in: make([]byte, 2*batchBytes)}, nil
}

// Close discards what is queued and closes the socket.
func (c *Conn) Close() error {
	fd := c.fd
	c.fd = -1
	return unix.Close(fd)
}

// Queue copies a request into the batch, which is sent whenever it is full.
// Requests are carried out in order, and one that fails stops no other.
func (c *Conn) Queue(typ, flags uint16, body []byte) {
	if len(c.out)+len(body) > batchBytes {
		c.send()
	}
	c.seq++
	c.out = appendMessage(c.out, typ, flags, c.seq, body)
}

// Flush sends the rest of the batch, and returns the first failure since the
// last Flush.
func (c *Conn) Flush() error {
	c.send()
	err := c.failed
	c.failed = nil
	return err
}

// send asks for no acknowledgements: by the time that write returns, the
// kernel has done every request and queued every refusal.
func (c *Conn) send() {
	if len(c.out) == 0 {
		return
	}
	_, err := unix.Write(c.fd, c.out)
	c.out = c.out[:0]
	if err == nil {
		err = c.receive(len(c.in), func(m Message) error {
			refusal := refusalIn(m)
			if refusal == nil {
				return nil
			}
			var err error = refusal
			if c.OnError != nil {
				err = c.OnError(refusal)
			}
			if c.failed == nil {
				c.failed = err
			}
			return nil
		})
	}
	if c.failed == nil && err != nil {
		c.failed = fmt.Errorf("send netlink batch: %w", err)
	}
}

// receive reads until the socket is empty, even after a failure, so that the
// next request does not meet this one's replies.
func (c *Conn) receive(size int, each func(Message) error) (failed error) {
	for {
		n, err := unix.Read(c.fd, c.in[:size])
		switch {
		case errors.Is(err, unix.EAGAIN):
			return failed
		case errors.Is(err, unix.ENOBUFS):
			failed = err
		case err != nil:
			return err
		case failed == nil:
			failed = Split(c.in[:n], each)
		}
	}
}

func (c *Conn) request(typ, flags uint16, body []byte, size int, each func(Message) error) error {
	c.send()
	c.seq++
	if _, err := unix.Write(c.fd, appendMessage(c.out, typ, flags, c.seq, body)); err != nil {
		return fmt.Errorf("send netlink request: %w", err)
	}
	return c.receive(size, func(m Message) error {
		if refusal := refusalIn(m); refusal != nil {
			return refusal
		}
		return each(m)
	})
}

// Do makes one request, after any that are queued. It bypasses OnError.
func (c *Conn) Do(typ, flags uint16, body []byte) error {
	return c.request(typ, flags, body, len(c.in), func(Message) error { return nil })
}

// Dump streams a table to each, which must not use the Conn. The body is the
// table's whole header, zero but for the family, and any filters.
//
// The kernel never reports a route dump as interrupted. One of IPv4 routes
// holds every route that did not change meanwhile. One of IPv6 routes may skip
// a few between two reads if others are deleted; see [Conn.DumpInReads].
func (c *Conn) Dump(typ uint16, body []byte, each func(Message) error) error {
	return c.DumpInReads(len(c.in), typ, body, each)
}

// DumpInReads is Dump with reads of a given size, from 8 to 32 kB, so that a
// second dump can have its seams elsewhere. The kernel goes by the largest read
// that a socket has ever made, so it takes a new Conn.
func (c *Conn) DumpInReads(size int, typ uint16, body []byte, each func(Message) error) error {
	done := false
	err := c.request(typ, unix.NLM_F_DUMP, body, min(size, len(c.in)), func(m Message) error {
		switch {
		case m.Flags&unix.NLM_F_DUMP_INTR != 0:
			return ErrInterrupted
		case m.Type == unix.NLMSG_DONE:
			done = true
			return nil
		}
		return each(m)
	})
	if err == nil && !done {
		return ErrInterrupted
	}
	return err
}

// List returns the bodies of a small table, from a dump that was not
// interrupted.
func (c *Conn) List(typ uint16, body []byte) ([][]byte, error) {
	for range dumpAttempts {
		var list [][]byte
		err := c.Dump(typ, body, func(m Message) error {
			list = append(list, bytes.Clone(m.Body))
			return nil
		})
		if err == nil {
			return list, nil
		}
		if !errors.Is(err, ErrInterrupted) {
			return nil, err
		}
	}
	return nil, ErrInterrupted
}

// refusalIn returns nil unless m reports a failure.
func refusalIn(m Message) *Error {
	if m.Type != unix.NLMSG_ERROR && m.Type != unix.NLMSG_DONE || len(m.Body) < 4 {
		return nil
	}
	code, rest := int32(native.Uint32(m.Body)), m.Body[4:]
	if code >= 0 {
		return nil
	}
	e := &Error{Errno: unix.Errno(-code)}
	if m.Type == unix.NLMSG_ERROR && len(rest) >= unix.NLMSG_HDRLEN {
		n := int(min(max(uint64(native.Uint32(rest)), unix.NLMSG_HDRLEN), uint64(len(rest))))
		e.Request = header(rest, bytes.Clone(rest[unix.NLMSG_HDRLEN:n]))
		rest = rest[min(align(n), len(rest)):]
	}
	e.Text = Find(rest, unix.NLMSGERR_ATTR_MSG).String()
	return e
}
