package rtnl

import "golang.org/x/sys/unix"

// Places in the arrays of settings that IFLA_AF_SPEC holds for each family.
const (
	inetForwarding      = 0
	inetIgnoreLinkDown  = 28
	inet6Forwarding     = 0
	inet6IgnoreLinkDown = 39
)

// A Link is the body of an RTM_NEWLINK, RTM_DELLINK or RTM_SETLINK message.
type Link struct {
	Index uint32
	// One of the ARPHRD types.
	Type uint16
	// The IFF flags, and those of them that change.
	Flags, Change uint32
	Name          string
	MTU           uint32
	MAC           string
	// Kind is its driver's name, such as "veth", and Table a VRF's.
	Kind  string
	Table uint32
	// Master is the index of the VRF, bridge or bond that it is in.
	Master uint32
	// XDP is set if it has such a program. It is not sent.
	XDP bool
	// Settings is IFLA_AF_SPEC. Parse leaves it pointing into the message.
	Settings []byte
}

// Parse fills l from a message's body.
func (l *Link) Parse(b []byte) error {
	if len(b) < unix.SizeofIfInfomsg {
		return ErrMalformed
	}
	*l = Link{Type: native.Uint16(b[2:]), Index: native.Uint32(b[4:]), Flags: native.Uint32(b[8:]), Change: native.Uint32(b[12:])}
	for t, v := range Attrs(b[unix.SizeofIfInfomsg:]) {
		switch t {
		case unix.IFLA_IFNAME:
			l.Name = v.String()
		case unix.IFLA_MTU:
			l.MTU = v.Uint32()
		case unix.IFLA_ADDRESS:
			l.MAC = string(v)
		case unix.IFLA_AF_SPEC:
			l.Settings = v
		case unix.IFLA_XDP:
			attached := Find(v, unix.IFLA_XDP_ATTACHED)
			l.XDP = len(attached) > 0 && attached[0] != 0
		case unix.IFLA_MASTER:
			l.Master = v.Uint32()
		case unix.IFLA_LINKINFO:
			if l.Kind = Find(v, unix.IFLA_INFO_KIND).String(); l.Kind == "vrf" {
				l.Table = Find(Find(v, unix.IFLA_INFO_DATA), unix.IFLA_VRF_TABLE).Uint32()
			}
		}
	}
	return nil
}

// Append appends l as a message's body, leaving out what is zero.
func (l *Link) Append(b []byte) []byte {
	b = native.AppendUint16(append(b, 0, 0), l.Type)
	b = native.AppendUint32(native.AppendUint32(native.AppendUint32(b, l.Index), l.Flags), l.Change)
	if l.Name != "" {
		b = AppendString(b, unix.IFLA_IFNAME, l.Name)
	}
	if l.MTU != 0 {
		b = AppendUint32(b, unix.IFLA_MTU, l.MTU)
	}
	if l.MAC != "" {
		b = AppendAttr(b, unix.IFLA_ADDRESS, []byte(l.MAC))
	}
	if l.Master != 0 {
		b = AppendUint32(b, unix.IFLA_MASTER, l.Master)
	}
	if l.Kind != "" {
		info := AppendString(nil, unix.IFLA_INFO_KIND, l.Kind)
		if l.Table != 0 {
			info = AppendAttr(info, unix.IFLA_INFO_DATA, AppendUint32(nil, unix.IFLA_VRF_TABLE, l.Table))
		}
		b = AppendAttr(b, unix.IFLA_LINKINFO, info)
	}
	if len(l.Settings) > 0 {
		b = AppendAttr(b, unix.IFLA_AF_SPEC, l.Settings)
	}
	return b
}

// Forwarding reports the link's forwarding sysctl of a family.
func (l *Link) Forwarding(family uint8) bool {
	if family == unix.AF_INET {
		return l.setting(family, unix.IFLA_INET_CONF, inetForwarding)
	}
	return l.setting(family, unix.IFLA_INET6_CONF, inet6Forwarding)
}

// IgnoresLinkDown reports whether ignore_routes_with_linkdown is set on the
// link for either family.
func (l *Link) IgnoresLinkDown() bool {
	return l.setting(unix.AF_INET, unix.IFLA_INET_CONF, inetIgnoreLinkDown) ||
		l.setting(unix.AF_INET6, unix.IFLA_INET6_CONF, inet6IgnoreLinkDown)
}

func (l *Link) setting(family uint8, attr uint16, i int) bool {
	conf := Find(Find(l.Settings, uint16(family)), attr)
	return len(conf) >= 4*(i+1) && conf[4*i:][:4].Uint32() != 0
}
