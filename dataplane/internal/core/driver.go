// Package core is what the backends have in common, which is all but the FIB.
//
// It reduces each route's target to a number, so that a backend maps prefixes
// to numbers, and numbers to groups of hops. When a next hop or a port changes,
// core rewrites the groups that depend on it and no route is touched.
package core

import (
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/dataplane"
)

// A TargetID names a route's target. Below FirstGroup it is an Action other
// than Forward, and from there to MaxTargetID it names a Group.
type TargetID uint32

// The range of the ids of groups.
const (
	FirstGroup  TargetID = 16
	MaxTargetID TargetID = 1<<24 - 1
)

// MaxHops is the widest ECMP that a data plane does itself.
const MaxHops = 64

// A Group is a target with its next hops looked up.
type Group struct {
	Family dataplane.Family
	// Forward, Blackhole or SlowPath.
	Action dataplane.Action
	// The routes' own, or zero. It never changes.
	MTU uint32
	// For Forward: from 1 to MaxHops, all different.
	Hops []Hop
}

// A Hop is one way out of a group.
type Hop struct {
	// Wire is an interface index in the data plane's namespace.
	Wire uint32
	// The zero Addr if the destination is on the link.
	Gateway netip.Addr
	// From 1 to 256.
	Weight uint16
}

// A Driver is a backend's FIB. Each write is atomic for packets, and may be
// repeated. In its neighbours and rules, a port is the index of the wire veth.
// A Driver is used by one goroutine at a time.
type Driver interface {
	PutGroup(TargetID, Group) error
	// DeleteGroup is called only for a group that no route has.
	DeleteGroup(TargetID) error
	PutNeighbour(dataplane.Neighbour) error
	DeleteNeighbour(dataplane.Neighbour) error
	PutRules(dataplane.Rules) error
	PutRoute(table uint32, prefix netip.Prefix, id TargetID) error
	DeleteRoute(table uint32, prefix netip.Prefix) error
	// Flush finishes the writes that were put off, and reports on them.
	Flush() error

	// These read what packets are forwarded by, and not a copy.
	Routes(visit func(table uint32, prefix netip.Prefix, id TargetID) error) error
	Neighbours() ([]dataplane.Neighbour, error)

	Notes() []string
	Close() error
}

// A Backend is a kind of data plane.
type Backend struct {
	Name string
	// Objects are compiled from pipeline.h and the backend's find_route.
	Objects *ebpf.CollectionSpec
	// Start makes the driver, or adopts its state. The veths are up, and their
	// tc programs attached.
	Start func(Env) (Driver, error)
}

// Env is what a driver starts from.
type Env struct {
	// Those of the Spec, which must not be kept.
	Namespace, Outside netns.NsHandle
	Ports              []Port
	// Objects stay open until the driver is closed.
	Objects *ebpf.Collection
	// Settle waits for the packets that are being forwarded now.
	Settle func() error
}

// FamilyOf is the family of an address.
func FamilyOf(a netip.Addr) dataplane.Family {
	if a.Is4() {
		return dataplane.IPv4
	}
	return dataplane.IPv6
}

// DefaultRules are those that Linux starts with.
func DefaultRules(family dataplane.Family) dataplane.Rules {
	list := []dataplane.Rule{{Table: dataplane.TableLocal}, {Priority: 32766, Table: dataplane.TableMain}}
	if family == dataplane.IPv4 {
		list = append(list, dataplane.Rule{Priority: 32767, Table: dataplane.TableDefault})
	}
	return dataplane.Rules{Family: family, List: list}
}
