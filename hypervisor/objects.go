package hypervisor

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// An object is anything but a route. Kinds are numbered in the order in which
// they depend on each other.
type kind = vroomv1.StateKind

const (
	kindLink      = vroomv1.StateKind_STATE_KIND_LINK
	kindAddresses = vroomv1.StateKind_STATE_KIND_ADDRESSES
	kindNeighbour = vroomv1.StateKind_STATE_KIND_NEIGHBOUR
	kindNextHop   = vroomv1.StateKind_STATE_KIND_NEXT_HOP
	kindRules     = vroomv1.StateKind_STATE_KIND_RULES
	kindNftables  = vroomv1.StateKind_STATE_KIND_NFTABLES
	kindDetours   = vroomv1.StateKind_STATE_KIND_DETOURS
	kindLabel     = vroomv1.StateKind_STATE_KIND_LABEL
)

const loopback = 1

var families = [...]uint8{unix.AF_INET, unix.AF_INET6}

type objectKey struct {
	kind kind
	// An interface index, a next hop's id, an MPLS label, or the family of rules.
	id uint32
	// A neighbour's.
	ip netip.Addr
}

func linkKey(index uint32) objectKey { return objectKey{kind: kindLink, id: index} }
func nextHopKey(id uint32) objectKey { return objectKey{kind: kindNextHop, id: id} }
func rulesKey(af uint8) objectKey    { return objectKey{kind: kindRules, id: uint32(af)} }

// objects holds state or, with empty values for deletions, changes to it.
type objects map[objectKey]records

func (o objects) set(k objectKey, v records) {
	if v == "" {
		delete(o, k)
	} else {
		o[k] = v
	}
}

// ordered returns the keys, each after all that it may depend on.
func (o objects) ordered() []objectKey {
	groups := map[objectKey]int{}
	for k, v := range o {
		if k.kind == kindNextHop && len(firstIn[rtnl.NextHop](v).Group) > 0 {
			groups[k] = 1
		}
	}
	return slices.SortedFunc(maps.Keys(o), func(a, b objectKey) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), groups[a]-groups[b], cmp.Compare(a.id, b.id), a.ip.Compare(b.ip))
	})
}

// changesTo returns what turns o's objects of one kind into want's.
func (o objects) changesTo(want objects, of kind) objects {
	changes := objects{}
	for k := range o {
		if k.kind == of && want[k] == "" {
			changes[k] = ""
		}
	}
	for k, v := range want {
		if k.kind == of && o[k] != v {
			changes[k] = v
		}
	}
	return changes
}

// linkFlags are those that an operator sets.
const linkFlags = unix.IFF_UP | unix.IFF_NOARP | unix.IFF_MULTICAST | unix.IFF_ALLMULTI | unix.IFF_PROMISC

// A link is the record of an interface: a byte for each of its settings, one
// of padding, and the message.
type link struct {
	rtnl.Link
	forward4, forward6, ignoresLinkDown bool
}

func (l *link) Parse(b []byte) error {
	if len(b) < 4 {
		return rtnl.ErrMalformed
	}
	l.forward4, l.forward6, l.ignoresLinkDown = b[0] != 0, b[1] != 0, b[2] != 0
	return l.Link.Parse(b[4:])
}

func (l *link) Append(b []byte) []byte {
	return l.Link.Append(append(b, bit(l.forward4), bit(l.forward6), bit(l.ignoresLinkDown), 0))
}

func bit(b bool) uint8 {
	if b {
		return 1
	}
	return 0
}

// isFallbackTunnel recognises the devices that tunnel modules put in every
// namespace. They are the host's, not the router's, until they are brought up.
func isFallbackTunnel(l *rtnl.Link) bool {
	return l.Flags&unix.IFF_UP == 0 && slices.Contains([]string{
		"tunl0", "sit0", "gre0", "gretap0", "erspan0", "ip_vti0", "ip6_vti0", "ip6tnl0", "ip6gre0",
	}, l.Name)
}

// neighbourObject returns no records for a neighbour that cannot be sent to,
// or that the kernel works out without asking, such as a multicast group.
func neighbourObject(n rtnl.Neighbour) (objectKey, records) {
	const resolved = unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE
	key := objectKey{kindNeighbour, n.Index, n.IP}
	if len(n.MAC) != 6 || !n.IP.IsValid() || n.Index == loopback {
		return key, ""
	}
	switch {
	case n.State&resolved != 0:
		n.State = unix.NUD_REACHABLE
	case n.State == unix.NUD_PERMANENT:
	case n.State == unix.NUD_NOARP && n.MAC[0]&1 == 0:
	default:
		return key, ""
	}
	n.Flags &= unix.NTF_ROUTER | unix.NTF_EXT_LEARNED
	return key, oneRecord(n.Append)
}

// replaceable reports whether the kernel can turn one next hop into another
// under the routes that use it.
func replaceable(old, next records) bool {
	if old == "" || next == "" {
		return true
	}
	a, b := firstIn[rtnl.NextHop](old), firstIn[rtnl.NextHop](next)
	return a.Family == b.Family && (a.Family != unix.AF_UNSPEC || bytes.Equal(a.Extra, b.Extra))
}

// A rule is the record of a routing rule: the kernel's message, which starts
// with a header as long as a route's.
type rule struct {
	header [unix.SizeofRtMsg]byte
	attrs  []byte
}

func (r *rule) Parse(b []byte) error {
	if len(b) < len(r.header) {
		return rtnl.ErrMalformed
	}
	r.attrs = b[copy(r.header[:], b):]
	return nil
}

func (r *rule) Append(b []byte) []byte { return append(append(b, r.header[:]...), r.attrs...) }

func (r *rule) inverted() bool {
	return binary.NativeEndian.Uint32(r.header[8:])&unix.FIB_RULE_INVERT != 0
}

// normalise drops the flags that report state, and spells out priority 0, which
// the kernel leaves out of a dump but does not assume in a request.
func (r *rule) normalise() {
	binary.NativeEndian.PutUint32(r.header[8:], uint32(bit(r.inverted()))*unix.FIB_RULE_INVERT)
	if rtnl.Find(r.attrs, unix.FRA_PRIORITY) == nil {
		r.attrs = rtnl.AppendUint32(slices.Clip(r.attrs), unix.FRA_PRIORITY, 0)
	}
}
