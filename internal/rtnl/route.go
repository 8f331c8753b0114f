package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// RTANextHopID is RTA_NH_ID, which package unix lacks.
const RTANextHopID = 30

// A Route is the body of an RTM_NEWROUTE or RTM_DELROUTE message.
type Route struct {
	Dst                   netip.Prefix
	Table, Metric         uint32
	Type, Protocol, Scope uint8
	TOS                   uint8
	// Src is valid in a source-specific IPv6 route.
	Src netip.Prefix
	// A route has the id of a next-hop object, or Hops, or neither.
	NextHop uint32
	Hops    []Hop
	// Expires is set if the kernel will delete the route by itself. It is not
	// sent.
	Expires bool
	// Cloned marks a cached exception, which is no route at all. It is not sent.
	Cloned bool
	// Extra holds the remaining attributes, such as RTA_METRICS and RTA_PREFSRC.
	Extra []byte
}

// A Hop is one path of a route.
type Hop struct {
	// Of either family in an IPv4 route.
	Gateway netip.Addr
	Index   uint32
	// From 1 to 256; 1 if it is the only hop.
	Weight uint16
	// RTNH_F_ONLINK, RTNH_F_DEAD and so on.
	Flags uint8
	// Extra holds the remaining attributes: encapsulation and realms.
	Extra string
}

// Parse fills r from a message's body, reusing r's slices. Dst is invalid for a
// family other than IPv4 and IPv6. The paths that the kernel copies into a
// route from its next-hop object are left out.
func (r *Route) Parse(b []byte) error {
	if len(b) < unix.SizeofRtMsg {
		return ErrMalformed
	}
	flags := native.Uint32(b[8:])
	*r = Route{
		TOS: b[3], Table: uint32(b[4]), Protocol: b[5], Scope: b[6], Type: b[7],
		Cloned: flags&unix.RTM_F_CLONED != 0, Hops: r.Hops[:0], Extra: r.Extra[:0],
	}
	var dst netip.Addr
	switch b[0] {
	case unix.AF_INET:
		dst = netip.IPv4Unspecified()
	case unix.AF_INET6:
		dst = netip.IPv6Unspecified()
	default:
		return nil
	}
	only := Hop{Weight: 1, Flags: uint8(flags)}
	for t, v := range Attrs(b[unix.SizeofRtMsg:]) {
		switch t {
		case unix.RTA_DST:
			dst = v.Addr()
		case unix.RTA_SRC:
			r.Src = netip.PrefixFrom(v.Addr(), int(b[2]))
		case unix.RTA_TABLE:
			r.Table = v.Uint32()
		case unix.RTA_PRIORITY:
			r.Metric = v.Uint32()
		case RTANextHopID:
			r.NextHop = v.Uint32()
		case unix.RTA_OIF:
			only.Index = v.Uint32()
		case unix.RTA_GATEWAY, unix.RTA_VIA, unix.RTA_FLOW, unix.RTA_ENCAP, unix.RTA_ENCAP_TYPE:
			only.set(t, v)
		case unix.RTA_MULTIPATH:
			if err := r.parseHops(v); err != nil {
				return err
			}
		case unix.RTA_CACHEINFO:
			r.Expires = len(v) >= 12 && v[8:12].Uint32() != 0
		case unix.RTA_PAD:
		default:
			r.Extra = AppendAttr(r.Extra, t, v)
		}
	}
	if r.Dst = netip.PrefixFrom(dst, int(b[1])); !r.Dst.IsValid() || Family(dst) != b[0] {
		return ErrMalformed
	}
	if len(r.Hops) == 1 {
		only, r.Hops = r.Hops[0], r.Hops[:0]
		only.Weight = 1
	}
	switch {
	case r.NextHop != 0:
		r.Hops = r.Hops[:0]
	case len(r.Hops) == 0 && (only.Index != 0 || only.Gateway.IsValid()):
		r.Hops = append(r.Hops, only)
	}
	return nil
}

func (r *Route) parseHops(b []byte) error {
	for len(b) >= unix.SizeofRtNexthop {
		n := int(native.Uint16(b))
		if n < unix.SizeofRtNexthop || n > len(b) {
			return ErrMalformed
		}
		h := Hop{Flags: b[2], Weight: uint16(b[3]) + 1, Index: native.Uint32(b[4:])}
		for t, v := range Attrs(b[unix.SizeofRtNexthop:n]) {
			h.set(t, v)
		}
		r.Hops = append(r.Hops, h)
		b = b[min(align(n), len(b)):]
	}
	return nil
}

func (h *Hop) set(t uint16, v Value) {
	switch t {
	case unix.RTA_GATEWAY:
		h.Gateway = v.Addr()
	case unix.RTA_VIA:
		h.Gateway = v[min(2, len(v)):].Addr()
	default:
		h.Extra = string(AppendAttr([]byte(h.Extra), t, v))
	}
}

// Append appends r as a message's body.
func (r *Route) Append(b []byte) []byte {
	family := Family(r.Dst.Addr())
	var flags uint32
	if len(r.Hops) == 1 {
		flags = uint32(r.Hops[0].Flags)
	}
	b = append(b, family, uint8(r.Dst.Bits()), uint8(max(r.Src.Bits(), 0)), r.TOS, 0, r.Protocol, r.Scope, r.Type)
	b = native.AppendUint32(b, flags)
	b = AppendAddr(b, unix.RTA_DST, r.Dst.Addr())
	b = AppendUint32(b, unix.RTA_TABLE, r.Table)
	if r.Src.IsValid() {
		b = AppendAddr(b, unix.RTA_SRC, r.Src.Addr())
	}
	if r.Metric != 0 {
		b = AppendUint32(b, unix.RTA_PRIORITY, r.Metric)
	}
	switch {
	case r.NextHop != 0:
		b = AppendUint32(b, RTANextHopID, r.NextHop)
	case len(r.Hops) == 1:
		b = r.Hops[0].appendAttrs(AppendUint32(b, unix.RTA_OIF, r.Hops[0].Index), family)
	case len(r.Hops) > 1:
		all := len(b)
		b = AppendAttr(b, unix.RTA_MULTIPATH, nil)
		for _, h := range r.Hops {
			one := len(b)
			b = native.AppendUint32(append(b, 0, 0, h.Flags, uint8(max(h.Weight, 1)-1)), h.Index)
			b = h.appendAttrs(b, family)
			native.PutUint16(b[one:], uint16(len(b)-one))
		}
		native.PutUint16(b[all:], uint16(len(b)-all))
	}
	return append(b, r.Extra...)
}

func (h *Hop) appendAttrs(b []byte, family uint8) []byte {
	switch {
	case !h.Gateway.IsValid():
	case Family(h.Gateway) == family:
		b = AppendAddr(b, unix.RTA_GATEWAY, h.Gateway)
	default:
		via := native.AppendUint16(make([]byte, 0, 18), uint16(Family(h.Gateway)))
		b = AppendAttr(b, unix.RTA_VIA, append(via, h.Gateway.AsSlice()...))
	}
	return append(b, h.Extra...)
}

// MTU returns the route's own MTU, or zero.
func (r *Route) MTU() uint32 { return Find(Find(r.Extra, unix.RTA_METRICS), unix.RTAX_MTU).Uint32() }

// RouteFilter is the body of a request to dump one family's routes, without
// cached exceptions.
func RouteFilter(family uint8) []byte {
	return append([]byte{family}, make([]byte, unix.SizeofRtMsg-1)...)
}
