package store

import (
	"net/netip"
	"time"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Router is a router that this host owns, or is receiving.
type Router struct {
	Spec Message[pb.RouterSpec, *pb.RouterSpec] `json:"spec"`
	// UID tells it from earlier routers of its name. Generation counts commits.
	UID        string `json:"uid"`
	Generation uint64 `json:"generation"`
	// Home is the host that a restore brings it to; empty for this one.
	Home string `json:"home,omitempty"`
	// Arrived is when the migration began that brought it here, if one did.
	Arrived time.Time `json:"arrived,omitzero"`
	// Transient is set while it is being created or deleted. An agent that
	// finds it set removes the router.
	Transient bool `json:"transient,omitempty"`
	// Slot tells the data plane in use from one that is replacing it.
	Slot int `json:"slot,omitempty"`
	// Retiring is the kind of the one in the other slot, while links may still
	// lead to that.
	Retiring string `json:"retiring,omitempty"`
	// FarEnds has an entry for each port on a pseudowire.
	FarEnds map[string]FarEnd `json:"far_ends,omitempty"`
	// Counters are those of its earlier data planes.
	Counters []Message[pb.PortCounters, *pb.PortCounters] `json:"counters,omitempty"`
	// Arrival is set until the migration that brings it here has ended.
	Arrival *Arrival `json:"arrival,omitempty"`
}

// Location is a host and its address on the underlay.
type Location struct {
	Host    string     `json:"host"`
	Address netip.Addr `json:"address"`
}

// FarEnd is where a pseudowire leads.
type FarEnd struct {
	Location
	// Move is set while the far end migrates.
	Move *Move `json:"move,omitempty"`
}

// Move is a migration of a far end.
type Move struct {
	Migration string   `json:"migration"`
	To        Location `json:"to"`
	// Pointed means that frames are sent to the target already.
	Pointed bool `json:"pointed,omitempty"`
}

// Arrival is a migration as its target sees it.
type Arrival struct {
	Migration string   `json:"migration"`
	Source    Location `json:"source"`
	// Ready means that the source may have committed, and Committed that it has.
	Ready     bool `json:"ready,omitempty"`
	Committed bool `json:"committed,omitempty"`
	// Alone means that the source was lost, and the target finishes by itself.
	Alone bool `json:"alone,omitempty"`
	// Forced means that the operator said so, and that the source may never have
	// committed.
	Forced bool `json:"forced,omitempty"`
}

// Cable is a NIC of this host on a pseudowire.
type Cable struct {
	Spec Message[pb.Cable, *pb.Cable] `json:"spec"`
	Far  FarEnd                       `json:"far"`
}

// Peer is a host that etcd has told of.
type Peer struct {
	Name    string `json:"name"`
	Address string `json:"address"`
}
