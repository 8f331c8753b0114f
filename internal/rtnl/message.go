// Package rtnl speaks raw rtnetlink in a given network namespace, fast enough
// for a full Internet table: it batches writes, streams dumps and allocates
// nothing per message.
package rtnl

import (
	"encoding/binary"
	"errors"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// ErrMalformed means that a message is shorter than it claims or must be.
var ErrMalformed = errors.New("malformed netlink message")

// A Message is one netlink message. A callback that is given one must copy
// Body to keep it.
type Message struct {
	Type, Flags uint16
	Seq         uint32
	Body        []byte
}

// Split calls each for every message of a datagram.
func Split(b []byte, each func(Message) error) error {
	for len(b) > 0 {
		if len(b) < unix.NLMSG_HDRLEN {
			return ErrMalformed
		}
		n := native.Uint32(b)
		if n < unix.NLMSG_HDRLEN || uint64(n) > uint64(len(b)) {
			return ErrMalformed
		}
		if err := each(header(b, b[unix.NLMSG_HDRLEN:n:n])); err != nil {
			return err
		}
		b = b[min(align(int(n)), len(b)):]
	}
	return nil
}

func header(b, body []byte) Message {
	return Message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), body}
}

func appendMessage(b []byte, typ, flags uint16, seq uint32, body []byte) []byte {
	b = native.AppendUint32(b, uint32(unix.NLMSG_HDRLEN+len(body)))
	b = native.AppendUint16(b, typ)
	b = native.AppendUint16(b, flags|unix.NLM_F_REQUEST)
	b = native.AppendUint32(b, seq)
	b = native.AppendUint32(b, 0)
	return pad(append(b, body...))
}

func align(n int) int { return (n + 3) &^ 3 }

func pad(b []byte) []byte { return append(b, make([]byte, align(len(b))-len(b))...) }

// A Value is the payload of an attribute. Its methods return zero when it is
// absent or of the wrong size.
type Value []byte

// Uint32 reads a number in the machine's byte order.
func (v Value) Uint32() uint32 {
	if len(v) != 4 {
		return 0
	}
	return native.Uint32(v)
}

// Addr reads an IPv4 or IPv6 address.
func (v Value) Addr() netip.Addr {
	a, _ := netip.AddrFromSlice(v)
	return a
}

// String reads text that may end in a NUL.
func (v Value) String() string { return unix.ByteSliceToString(v) }

// Attrs yields the type and value of each attribute in b, up to the first
// that is malformed. Types come without their nesting and byte order flags.
func Attrs(b []byte) iter.Seq2[uint16, Value] {
	return func(yield func(uint16, Value) bool) {
		for len(b) >= unix.SizeofRtAttr {
			n := int(native.Uint16(b))
			if n < unix.SizeofRtAttr || n > len(b) {
				return
			}
			if !yield(native.Uint16(b[2:])&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER), b[unix.SizeofRtAttr:n:n]) {
				return
			}
			b = b[min(align(n), len(b)):]
		}
	}
}

// Find returns the first attribute of a type in b, or nil.
func Find(b []byte, typ uint16) Value {
	for t, v := range Attrs(b) {
		if t == typ {
			return v
		}
	}
	return nil
}

// AppendAttr appends an attribute. To nest some, pass them as the value.
func AppendAttr(b []byte, typ uint16, value []byte) []byte {
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+len(value)))
	b = native.AppendUint16(b, typ)
	return pad(append(b, value...))
}

// AppendUint32 appends an attribute that holds a number.
func AppendUint32(b []byte, typ uint16, v uint32) []byte {
	var value [4]byte
	native.PutUint32(value[:], v)
	return AppendAttr(b, typ, value[:])
}

// AppendAddr appends an attribute that holds an address of 4 or 16 bytes.
func AppendAddr(b []byte, typ uint16, a netip.Addr) []byte {
	value := a.As16()
	return AppendAttr(b, typ, value[16-a.BitLen()/8:])
}

// AppendString appends an attribute that holds text and a NUL.
func AppendString(b []byte, typ uint16, s string) []byte {
	return AppendAttr(b, typ, append([]byte(s), 0))
}

// Family returns AF_INET or AF_INET6.
func Family(a netip.Addr) uint8 {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}
