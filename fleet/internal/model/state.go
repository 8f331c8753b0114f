// Package model describes a fleet at one instant, and the plans that change it.
//
// Rates are in bits a second. A capacity of zero is unknown, and limits nothing.
package model

import (
	"cmp"
	"slices"
	"time"
)

// State is a fleet at one instant. It is all that planning looks at.
type State struct {
	// Time is in the operator's zone. Its hour picks the price of power.
	Time    time.Time
	Hosts   []Host
	Routers []Router
	Wires   []Wire
	// Links are the underlay. Without any, one fabric that never fails joins all hosts.
	Links []Link
	// Demands are the traffic from end to end, if the rates came from a matrix.
	Demands []Demand
	// Notes say what is doubtful in all this. Plans pass them on.
	Notes []string
}

// Demand is traffic that enters the network at one router, and leaves it at another.
type Demand struct {
	From, To string
	Rate     float64
}

// Status says whether a host can take routers.
type Status string

// The statuses. The zero value counts as Up.
const (
	Up       Status = "up"
	Cordoned Status = "cordoned" // keeps what it has, and takes nothing
	Asleep   Status = "asleep"   // off, but a plan may wake it
	Silent   Status = "silent"   // its agent does not answer, so nothing moves to or from it
)

// Host is a machine that runs routers.
type Host struct {
	Name   string
	Site   string
	Status Status

	// A router moves only to a host with the same platform as its present one,
	// and with all of that one's CPU features.
	Platform    string
	CPUFeatures []string
	// Backends are its kinds of data plane; nil stands for all.
	Backends []string
	// Interfaces are those that ports can be attached to; nil stands for all.
	Interfaces []string
	// MTU is that of its underlay.
	MTU int

	MaxRouters int
	MaxRoutes  int64
	// Memory is the bytes that its routers may take together.
	Memory int64
	// Throughput is what its routers can forward together.
	Throughput float64

	// Uplink is the capacity of its way to its site, if no Link ends on it.
	Uplink float64
	// Transit hosts forward underlay packets between their links, and so stay on.
	Transit bool
	// AlwaysOn says why it stays on when it carries nothing, as in "the inventory keeps it on".
	AlwaysOn string
	// Ends are the links that end on it and that no Router shows, each as a phrase.
	Ends []string

	IdleWatts, PeakWatts float64
	// Prices are those of a kWh: none, one for the whole day, or one for each hour.
	Prices []float64
}

// AddEnd keeps the host on for one more of its Ends.
func (h *Host) AddEnd(phrase string) {
	h.Ends, h.AlwaysOn = append(slices.Clip(h.Ends), phrase), cmp.Or(h.AlwaysOn, "it has "+phrase)
}

// Price returns the price of a kWh at a time, or zero if it is unknown.
func (h *Host) Price(at time.Time) float64 {
	if len(h.Prices) == 0 {
		return 0
	}
	return h.Prices[at.Hour()%len(h.Prices)]
}

// Router is a router, and what it needs of a host.
type Router struct {
	Name string
	Host string
	// Home is where restore takes it, and what stretch is measured from. Empty stands for Host.
	Home string
	// Pinned says why it cannot move, as in "it is stopped".
	Pinned string
	// Moved is when it last moved, if that is known.
	Moved time.Time

	Dataplane string
	// MTU is the underlay's MTU that its ports need.
	MTU    int
	Routes int64
	Memory int64
	// Traffic is all that it receives, on any port.
	Traffic float64

	Attachments []Attachment
	Cables      []Cable

	// BackupFor names the routers with which it must not share a host, or
	// with OtherSite a site.
	BackupFor []string
	OtherSite bool
	// MaxStretch is the most that the delay of any of its links may exceed that
	// with both ends at home. Nil is no limit.
	MaxStretch *time.Duration
}

// Attachment is a port on a segment that hosts reach by an interface.
type Attachment struct {
	Port, Interface string
	In, Out         float64
}

// Cable is a port that is tied to one place, wherever its router runs.
type Cable struct {
	Port string
	// Host has the NIC, and must stay on. If it is empty, the underlay takes the
	// port's frames in at Site.
	Host, Interface string
	Site            string
	// In flows to the router.
	In, Out float64
}

// Wire is a pseudowire between two routers.
type Wire struct {
	A, B         string
	APort, BPort string
	// AB flows from A to B.
	AB, BA float64
	// Metric is its cost in the routers' IGP; zero counts as 1.
	Metric float64
}

// Link is a link of the underlay.
type Link struct {
	Name string
	// An end is a site if some host's site has that name, or else a host, or
	// else a site without hosts.
	A, B string
	// Capacity is for each direction.
	Capacity float64
	Delay    time.Duration
	// Metric is its cost in the underlay's routing. Zero stands for the delay
	// in microseconds, and at least 1.
	Metric float64
	// Risks are its shared-risk groups.
	Risks []string
}

// Clone returns a state whose hosts, routers, ports, wires and links can be
// changed without changing these.
func (s *State) Clone() *State {
	c := &State{
		Time: s.Time, Hosts: slices.Clone(s.Hosts), Routers: slices.Clone(s.Routers), Wires: slices.Clone(s.Wires),
		Links: slices.Clone(s.Links), Demands: s.Demands, Notes: slices.Clone(s.Notes),
	}
	for i := range c.Routers {
		r := &c.Routers[i]
		r.Attachments, r.Cables = slices.Clone(r.Attachments), slices.Clone(r.Cables)
	}
	return c
}

// Host finds a host, or returns nil.
func (s *State) Host(name string) *Host {
	if i := slices.IndexFunc(s.Hosts, func(h Host) bool { return h.Name == name }); i >= 0 {
		return &s.Hosts[i]
	}
	return nil
}

// Router finds a router, or returns nil.
func (s *State) Router(name string) *Router {
	if i := slices.IndexFunc(s.Routers, func(r Router) bool { return r.Name == name }); i >= 0 {
		return &s.Routers[i]
	}
	return nil
}

// HostNames lists the hosts.
func (s *State) HostNames() []string {
	names := make([]string, len(s.Hosts))
	for i := range s.Hosts {
		names[i] = s.Hosts[i].Name
	}
	return names
}

// RouterNames lists the routers.
func (s *State) RouterNames() []string {
	names := make([]string, len(s.Routers))
	for i := range s.Routers {
		names[i] = s.Routers[i].Name
	}
	return names
}

// After returns the state that a plan leaves: its hosts woken, its moves made,
// and the hosts of its Sleep asleep. Routers keep their homes, and their Moved.
func (s *State) After(p *Plan) *State {
	after := s.Clone()
	last := map[string]string{}
	for _, m := range p.Moves() {
		last[m.Router] = m.To
	}
	for i := range after.Routers {
		r := &after.Routers[i]
		if to, moved := last[r.Name]; moved {
			if r.Home == "" {
				r.Home = r.Host
			}
			r.Host = to
		}
	}
	status := map[string]Status{}
	for _, name := range p.Wake {
		status[name] = Up
	}
	for _, name := range p.Sleep {
		status[name] = Asleep
	}
	for i := range after.Hosts {
		if changed, ok := status[after.Hosts[i].Name]; ok {
			after.Hosts[i].Status = changed
		}
	}
	return after
}
