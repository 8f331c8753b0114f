package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// An Address is the body of an RTM_NEWADDR or RTM_DELADDR message.
type Address struct {
	Index uint32
	// Invalid for a family other than IPv4 and IPv6.
	Prefix netip.Prefix
	// Peer is valid on a point-to-point link.
	Peer  netip.Addr
	Scope uint8
	// The IFA_F flags.
	Flags uint32
	// Extra holds the remaining attributes, with lifetimes but no time stamps.
	Extra []byte
}

// Parse fills a from a message's body.
func (a *Address) Parse(b []byte) error {
	if len(b) < unix.SizeofIfAddrmsg {
		return ErrMalformed
	}
	*a = Address{Flags: uint32(b[2]), Scope: b[3], Index: native.Uint32(b[4:])}
	if b[0] != unix.AF_INET && b[0] != unix.AF_INET6 {
		return nil
	}
	var local netip.Addr
	for t, v := range Attrs(b[unix.SizeofIfAddrmsg:]) {
		switch t {
		case unix.IFA_LOCAL:
			local = v.Addr()
		case unix.IFA_ADDRESS:
			a.Peer = v.Addr()
		case unix.IFA_FLAGS:
			a.Flags = v.Uint32()
		case unix.IFA_CACHEINFO:
			var lifetimes [unix.SizeofIfaCacheinfo]byte
			copy(lifetimes[:8], v)
			a.Extra = AppendAttr(a.Extra, t, lifetimes[:])
		default:
			a.Extra = AppendAttr(a.Extra, t, v)
		}
	}
	if !local.IsValid() || local == a.Peer {
		local, a.Peer = a.Peer, netip.Addr{}
	}
	if a.Prefix = netip.PrefixFrom(local, int(b[1])); !a.Prefix.IsValid() {
		return ErrMalformed
	}
	return nil
}

// Append appends a as a message's body.
func (a *Address) Append(b []byte) []byte {
	local := a.Prefix.Addr()
	b = native.AppendUint32(append(b, Family(local), uint8(a.Prefix.Bits()), uint8(a.Flags), a.Scope), a.Index)
	b = AppendAddr(b, unix.IFA_LOCAL, local)
	if a.Peer.IsValid() {
		b = AppendAddr(b, unix.IFA_ADDRESS, a.Peer)
	} else {
		b = AppendAddr(b, unix.IFA_ADDRESS, local)
	}
	return append(AppendUint32(b, unix.IFA_FLAGS, a.Flags), a.Extra...)
}
