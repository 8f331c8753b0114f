package dataplane

import (
	"fmt"
	"net/netip"
	"slices"
)

// A Change puts an object in the place of any with the same key, or deletes
// it. Either may be repeated without effect.
//
// Changes come in an order that never leaves a route waiting: a next hop is
// put before the groups and routes that name it, and deleted after them. When
// a next hop vanishes under its routes, they dangle until their own changes
// arrive, and their packets belong to the control plane meanwhile.
type Change struct {
	// Of a deleted object, only the key is set.
	Object Object
	Delete bool
}

// An Object is a [Link], [Address], [Neighbour], [NextHop], [Rules] or [Route].
// Objects name a port by its interface index in the control plane's namespace.
// A data plane hands the control plane each packet whose way out is an
// interface that is not one of its ports, such as lo.
type Object interface {
	fmt.Stringer
	object()
}

// Family is an IP version.
type Family uint8

// The families.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// The routing tables that Linux consults unless told otherwise.
const (
	TableDefault uint32 = 253
	TableMain    uint32 = 254
	TableLocal   uint32 = 255
)

// IsReservedTable reports whether a number is no table's, or one of Linux's own,
// or the last, which a backend may keep for itself.
func IsReservedTable(table uint32) bool {
	return table == 0 || table >= TableDefault && table <= TableLocal || table == 1<<32-1
}

// MAC is an Ethernet address.
type MAC [6]byte

// A Link is the state of a port. Its key is Port.
type Link struct {
	Port uint32
	MAC  MAC
	MTU  uint32
	// Up is the administrative state; carrier is the data plane's own to see.
	Up bool
	// Whether packets of each family that arrive here may be forwarded.
	Forward4, Forward6 bool
	// VRF is zero unless the port is in one. It decides no packet's way, as the
	// [Rules] spell that out. A port may lose frames at the moment that it changes.
	VRF VRF `json:",omitzero"`
}

// A VRF is one of the router's VRF devices.
type VRF struct {
	// Name is for display alone.
	Name  string
	Table uint32
}

// An Address is one of the router's own, on a port or on lo. All of it is the
// key. It implies no route: its local and connected routes come as routes.
type Address struct {
	Port   uint32
	Prefix netip.Prefix
}

// A Neighbour is a resolved address. Its key is Port and IP. It never ages in a
// data plane: the control plane probes it, and deletes it when it fails.
type Neighbour struct {
	Port uint32
	IP   netip.Addr
	MAC  MAC
}

// A NextHop is a way out that many routes share. Its key is ID. It is a group
// when it has members, and otherwise a black hole or a single path.
type NextHop struct {
	ID uint32
	// Members are never groups themselves.
	Members   []Member
	Blackhole bool
	// Family is that of a single path's gateway or, with none, of its routes.
	// It is zero for a group.
	Family Family
	// Its Weight is zero.
	Path Path
}

// A Member is a next hop's share of a group.
type Member struct {
	ID uint32
	// At least 1.
	Weight uint16
}

// A Path leads out of a port.
type Path struct {
	// Gateway is the zero Addr when the destination is on the link. An IPv4
	// route may have an IPv6 gateway.
	Gateway netip.Addr
	Port    uint32
	// At least 1 in a route, and exactly 1 if the route has no other path.
	Weight uint16
	// OnLink says that no connected route need cover the gateway.
	OnLink bool
}

// A Route says what becomes of packets for a prefix. Its key is Table and
// Prefix: where the control plane holds several, a data plane is given the one
// that wins, and then the next best in its place, with no gap between them.
type Route struct {
	Prefix netip.Prefix
	Table  uint32
	// Targets are shared between routes and never modified, so a data plane may
	// keep one, or cache its own work by the pointer.
	Target *Target
}

// A Target is all of a route but its key.
type Target struct {
	Action Action
	// Metric is for display alone. A data plane need not keep it.
	Metric uint32
	// MTU is zero unless the route has its own. Only Forward has one.
	MTU uint32
	// Forward has either a NextHop's ID or Paths, all of them alive.
	NextHop uint32
	Paths   []Path
}

// An Action is what a route or a rule does with a packet. For Local, SlowPath,
// Unreachable and Prohibit, a data plane hands it to the control plane, whose
// kernel delivers, forwards or answers it.
type Action uint8

// The actions.
const (
	// Forward sends it on or, in a rule, looks it up in the rule's table.
	Forward Action = iota
	// Local covers broadcast, anycast and multicast addresses too.
	Local
	Blackhole
	Unreachable
	Prohibit
	// Throw goes on to the next rule, as if the table had no route.
	Throw
	// SlowPath stands for what this vocabulary cannot say, such as a route
	// that encapsulates or a rule that matches on ports.
	SlowPath
)

// Rules are the whole routing policy of one family, in the order in which they
// are tried. Their key is Family. They include Linux's own three, for the
// local, main and default tables, which a data plane assumes until told.
type Rules struct {
	Family Family
	List   []Rule
}

// A Rule applies to the packets that match all its selectors. A zero selector
// matches every packet.
type Rule struct {
	// Not unique.
	Priority uint32
	InPort   uint32
	From, To netip.Prefix
	// Forward, Blackhole, Unreachable, Prohibit or SlowPath.
	Action Action
	// For Forward. If it has no route, the next rule is tried.
	Table uint32
}

func (Link) object()      {}
func (Address) object()   {}
func (Neighbour) object() {}
func (NextHop) object()   {}
func (Rules) object()     {}
func (Route) object()     {}

// Equal reports whether two targets treat packets alike. It ignores Metric.
func (t *Target) Equal(u *Target) bool {
	if t == u || t == nil || u == nil {
		return t == u
	}
	return t.Action == u.Action && t.MTU == u.MTU && t.NextHop == u.NextHop && slices.Equal(t.Paths, u.Paths)
}
