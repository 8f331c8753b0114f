package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// SizeofNextHop is the size of the header of a next-hop message.
const SizeofNextHop = 8

// Attributes of next hops that package unix lacks.
const (
	nhaResilient       = 12
	nhaOpFlags         = 14
	nhaUnbalancedTime  = 4
	sizeofGroupElement = 8
)

// A NextHop is the body of an RTM_NEWNEXTHOP message. With only its ID set, it
// is that of an RTM_DELNEXTHOP.
type NextHop struct {
	ID uint32
	// AF_UNSPEC for a group.
	Family, Protocol uint8
	// RTNH_F_ONLINK or none; the flags that report state are dropped.
	Flags     uint8
	Blackhole bool
	Index     uint32
	Gateway   netip.Addr
	Group     []Member
	// Extra holds the remaining attributes: encapsulation and the group's type.
	Extra []byte
}

// A Member is a next hop in a group.
type Member struct {
	ID uint32
	// At least 1. Kernels before 6.12 take at most 256.
	Weight uint16
}

// Parse fills n from a message's body, keeping what Append can send back.
func (n *NextHop) Parse(b []byte) error {
	if len(b) < SizeofNextHop {
		return ErrMalformed
	}
	*n = NextHop{Family: b[0], Protocol: b[2], Flags: uint8(native.Uint32(b[4:])) & unix.RTNH_F_ONLINK}
	for t, v := range Attrs(b[SizeofNextHop:]) {
		switch t {
		case unix.NHA_ID:
			n.ID = v.Uint32()
		case unix.NHA_BLACKHOLE:
			n.Blackhole = true
		case unix.NHA_OIF:
			n.Index = v.Uint32()
		case unix.NHA_GATEWAY:
			n.Gateway = v.Addr()
		case unix.NHA_GROUP:
			for ; len(v) >= sizeofGroupElement; v = v[sizeofGroupElement:] {
				weight := min(uint16(v[5])<<8|uint16(v[4]), 1<<16-2) + 1
				n.Group = append(n.Group, Member{v[:4].Uint32(), weight})
			}
		case nhaResilient:
			var settings []byte
			for t, v := range Attrs(v) {
				if t != 0 && t != nhaUnbalancedTime {
					settings = AppendAttr(settings, t, v)
				}
			}
			n.Extra = AppendAttr(n.Extra, t|unix.NLA_F_NESTED, settings)
		case unix.NHA_ENCAP:
			n.Extra = AppendAttr(n.Extra, t|unix.NLA_F_NESTED, v)
		case nhaOpFlags:
		default:
			n.Extra = AppendAttr(n.Extra, t, v)
		}
	}
	return nil
}

// Append appends n as a message's body.
func (n *NextHop) Append(b []byte) []byte {
	b = native.AppendUint32(append(b, n.Family, 0, n.Protocol, 0), uint32(n.Flags))
	b = AppendUint32(b, unix.NHA_ID, n.ID)
	if n.Blackhole {
		b = AppendAttr(b, unix.NHA_BLACKHOLE, nil)
	}
	if n.Index != 0 {
		b = AppendUint32(b, unix.NHA_OIF, n.Index)
	}
	if n.Gateway.IsValid() {
		b = AppendAddr(b, unix.NHA_GATEWAY, n.Gateway)
	}
	if len(n.Group) > 0 {
		var group []byte
		for _, m := range n.Group {
			w := max(m.Weight, 1) - 1
			group = append(native.AppendUint32(group, m.ID), uint8(w), uint8(w>>8), 0, 0)
		}
		b = AppendAttr(b, unix.NHA_GROUP, group)
	}
	return append(b, n.Extra...)
}
