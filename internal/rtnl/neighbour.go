package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// Attributes of neighbours that package unix lacks.
const (
	ndaProtocol = 12
	ndaFlagsExt = 15
)

// A Neighbour is the body of an RTM_NEWNEIGH or RTM_DELNEIGH message.
type Neighbour struct {
	Index uint32
	// Invalid for a family other than IPv4 and IPv6.
	IP netip.Addr
	// One of the NUD states.
	State uint16
	// The NTF flags, and the NTF_EXT ones.
	Flags    uint8
	FlagsExt uint32
	Protocol uint8
	// Empty until it is resolved. Parse leaves it pointing into the message.
	MAC []byte
}

// Parse fills n from a message's body.
func (n *Neighbour) Parse(b []byte) error {
	if len(b) < unix.SizeofNdMsg {
		return ErrMalformed
	}
	*n = Neighbour{Index: native.Uint32(b[4:]), State: native.Uint16(b[8:]), Flags: b[10]}
	for t, v := range Attrs(b[unix.SizeofNdMsg:]) {
		switch {
		case t == unix.NDA_DST && (b[0] == unix.AF_INET || b[0] == unix.AF_INET6):
			n.IP = v.Addr()
		case t == unix.NDA_LLADDR:
			n.MAC = v
		case t == ndaFlagsExt:
			n.FlagsExt = v.Uint32()
		case t == ndaProtocol && len(v) == 1:
			n.Protocol = v[0]
		}
	}
	return nil
}

// Append appends n as a message's body.
func (n *Neighbour) Append(b []byte) []byte {
	b = native.AppendUint32(append(b, Family(n.IP), 0, 0, 0), n.Index)
	b = append(native.AppendUint16(b, n.State), n.Flags, 0)
	b = AppendAddr(b, unix.NDA_DST, n.IP)
	if len(n.MAC) > 0 {
		b = AppendAttr(b, unix.NDA_LLADDR, n.MAC)
	}
	if n.FlagsExt != 0 {
		b = AppendUint32(b, ndaFlagsExt, n.FlagsExt)
	}
	if n.Protocol != 0 {
		b = AppendAttr(b, ndaProtocol, []byte{n.Protocol})
	}
	return b
}
