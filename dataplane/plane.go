// Package dataplane declares what forwards a router's packets, and the state
// that it is given. Packages kernel and xdp are the backends.
//
// A data plane lives in a network namespace of its own, where each port has two
// veths. It forwards the ordinary packet from one wire veth to another, and
// punts every other frame, unchanged, to the control veth of the port that it
// came by. What the control plane sends into a control veth leaves by the wire.
// None of this depends on a process. Destroying the namespace removes it all.
package dataplane

import (
	"errors"

	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/tunnel"
)

// A Plane is one router's data plane on one host. It is safe for concurrent use.
type Plane interface {
	// Apply makes the changes in order, and they are in force when it returns.
	// One that fails does not stop the rest, and the error names the first.
	Apply(changes []Change) error
	// Dump calls visit with each object held, next hops before routes, until
	// visit returns an error. Addresses and metrics are not held. Visit must
	// not call Apply or Dump.
	Dump(visit func(Object) error) error
	// Counters has one entry for each port, in the order of the Spec. They
	// count from the first Open in this namespace.
	Counters() ([]Counters, error)
	// Notes has one sentence for each fallback in force. It never waits.
	Notes() []string
	// Close lets go of the data plane, which goes on forwarding.
	Close() error
}

// ErrFull is wrapped by the error for a change that there is no room for.
var ErrFull = errors.New("the data plane is full")

// A Spec is what a backend is opened with. Opening a namespace again, with the
// same ports, adopts the data plane there and disturbs no packet.
type Spec struct {
	// Namespace is the data plane's own. Outside is the one that holds the
	// other ends of the wire veths, where a backend may change their offloads.
	// Both remain the caller's, and are not used once Open has returned.
	Namespace, Outside netns.NsHandle
	Ports              []Port
	// Panel, if set, has the other ends of the wires for jacks. Frames then take
	// its shorter ways, and a backend may put what it sends into a pseudowire in
	// GRE itself, on each wire whose two ends have an MTU of tunnel.Overhead more
	// than the port's.
	Panel *tunnel.Panel
	// Pins, if set, is a folder on a BPF file system. The maps are pinned there,
	// each under its name, and then last until the caller has removed that too.
	Pins string
}

// A Port is one of the router's interfaces. Until a [Link] says otherwise, it
// is up and punts every frame.
type Port struct {
	Name string
	// Index is its interface index in the control plane's namespace.
	Index uint32
	MAC   MAC
	MTU   uint32
	// Wire and Control name its veths in the data plane's namespace. The other
	// end of Wire must be up, and stay up: Linux deletes the next hops of an
	// interface that loses its carrier.
	Wire, Control string
	// ACL filters the IP packets that arrive, those for the router included.
	ACL []ACLRule
}

// Counters count the frames of one port. A frame that stands for several
// (GSO) counts as all of them.
type Counters struct {
	Port               string
	RxPackets, RxBytes uint64
	// Forwarded, or sent by the control plane.
	TxPackets, TxBytes uint64
	// Of the frames received, those handed to the control plane, and those
	// dropped: by the ACL, a black hole or a limit on punts, or because they
	// were for another station.
	Punted, Dropped uint64
	// One for each rule of the port's ACL.
	ACL []ACLCounters
}
