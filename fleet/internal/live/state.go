package live

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// builder turns the agents' facts into the planner's state.
type builder struct {
	before, now *sample
	asleep      map[string]*pb.Facts
	notice      func(format string, args ...any)

	out model.State
	// hosts has those that are in out.
	hosts map[string]bool
	// unseen holds the hosts of the routers that only their neighbours tell of.
	unseen map[string]string
}

func (b *builder) state(hosts []string) *model.State {
	b.out.Time, b.hosts, b.unseen = b.now.at, map[string]bool{}, map[string]string{}
	working := map[string]bool{}
	for _, facts := range b.now.facts {
		for _, i := range facts.GetInterfaces() {
			working[i.GetName()] = working[i.GetName()] || i.GetCarrier()
		}
	}
	for _, name := range hosts {
		b.out.Hosts, b.hosts[name] = append(b.out.Hosts, b.host(name, working)), true
	}
	for _, name := range slices.Sorted(maps.Keys(b.now.routers)) {
		b.out.Routers = append(b.out.Routers, b.router(b.now.routers[name]))
	}
	for _, name := range slices.Sorted(maps.Keys(b.unseen)) {
		host := b.unseen[name]
		b.out.Routers = append(b.out.Routers, model.Router{Name: name, Host: host, Pinned: "its host does not answer"})
	}
	return &b.out
}

// host leaves out an interface without carrier if it is working elsewhere,
// since a router that moved there would lose the link.
func (b *builder) host(name string, working map[string]bool) model.Host {
	facts, status := b.now.facts[name], model.Up
	switch {
	case b.asleep[name] != nil:
		facts, status = b.asleep[name], model.Asleep
	case facts == nil:
		return model.Host{Name: name, Status: model.Silent}
	case len(facts.GetHost().GetCordons()) > 0:
		status = model.Cordoned
	}
	h := model.Host{
		Name: name, Status: status, Platform: facts.GetPlatform(), CPUFeatures: facts.GetCpuFeatures(),
		Backends: facts.GetHost().GetDataplanes(), Interfaces: []string{}, MTU: int(facts.GetHost().GetUnderlayMtu()),
		MaxRouters: int(facts.GetMaxRouters()), Memory: max(1, int64(facts.GetFreeMemoryBytes())), // zero would be no limit
	}
	for _, usage := range facts.GetUsage() {
		h.Memory += int64(usage.GetMemoryBytes())
	}
	for _, i := range facts.GetInterfaces() {
		if i.GetCarrier() || !working[i.GetName()] {
			h.Interfaces = append(h.Interfaces, i.GetName())
		}
	}
	// A cable can outlast its router, and then the planner would not see it.
	for _, c := range facts.GetCables() {
		if b.now.routers[c.GetFar().GetRouter()] == nil {
			h.AlwaysOn = "it has the cable on " + c.GetInterface()
		}
	}
	return h
}

// mention adds a host that routers name, and that the client does not know.
func (b *builder) mention(host string) {
	if !b.hosts[host] {
		b.out.Hosts, b.hosts[host] = append(b.out.Hosts, model.Host{Name: host, Status: model.Silent}), true
		b.notice("%s has a part in the routers' links, and is not among the hosts; nothing moves to or from it", host)
	}
}

func (b *builder) router(live *pb.Router) model.Router {
	name, facts := live.GetSpec().GetName(), b.now.facts[live.GetHost()]
	usage := facts.GetUsage()[name]
	r := model.Router{
		Name: name, Host: live.GetHost(), Pinned: pinned(live, usage), Dataplane: live.GetSpec().GetDataplane(),
		MTU: int(usage.GetUnderlayMtu()), Routes: int64(usage.GetRoutes()), Memory: int64(usage.GetMemoryBytes()),
	}
	if b.hosts[live.GetHome()] { // its home may have been deleted since
		r.Home = live.GetHome()
	}
	if arrived := live.GetArrived(); arrived != nil { // by its age, since the clocks may differ
		r.Moved = b.now.at.Add(arrived.AsTime().Sub(facts.GetCounted().AsTime()))
	}
	byPort, known := rates(b.before, b.now, name)
	if !known {
		b.notice("%s has only just started, so its traffic counts as none", name)
	}
	for _, port := range live.GetSpec().GetPorts() {
		rate := byPort[port.GetName()]
		r.Traffic += rate.in
		if attachment := port.GetAttachment(); attachment != nil {
			r.Attachments = append(r.Attachments, model.Attachment{Port: port.GetName(), Interface: attachment.GetInterface(), In: rate.in, Out: rate.out})
		} else if far := port.GetPseudowire(); far != nil {
			b.link(&r, port.GetName(), far, rate)
		}
	}
	return r
}

func pinned(r *pb.Router, usage *pb.Usage) string {
	switch {
	case r.GetState() == stateMigrating:
		return `it is in a migration; see "vroom get migrations"`
	case r.GetState() != stateRunning:
		return "it is " + r.GetState() + ": " + r.GetProblem()
	case usage == nil:
		return "it was too busy to be measured"
	}
	return ""
}

// link adds a port's cable or wire. A wire whose far router has been deleted is none.
func (b *builder) link(r *model.Router, port string, far *pb.Pseudowire, rate rate) {
	b.mention(far.GetHost())
	answered := b.now.facts[far.GetHost()] != nil
	if !answered { // a migration must re-point that end
		r.Pinned = cmp.Or(r.Pinned, fmt.Sprintf("the far end of %s is on %s, which does not answer", port, far.GetHost()))
	}
	neighbour := far.GetRouter()
	if b.now.routers[neighbour].GetState() == stateMigrating { // the two ends take turns
		r.Pinned = cmp.Or(r.Pinned, fmt.Sprintf(`its neighbour %s is in a migration; see "vroom get migrations"`, neighbour))
	}
	switch seen := b.now.routers[neighbour] != nil; {
	case neighbour == "":
		r.Cables = append(r.Cables, model.Cable{Port: port, Host: far.GetHost(), Interface: far.GetPort(), In: rate.in, Out: rate.out})
		return
	case seen && r.Name >= neighbour: // the other end tells
		return
	case !seen && answered: // with that host off, the router could not move
		b.out.Host(far.GetHost()).AddEnd(fmt.Sprintf("the far end of %s:%s, whose router %s has been deleted", r.Name, port, neighbour))
		return
	case !seen:
		b.unseen[neighbour] = far.GetHost()
	}
	b.out.Wires = append(b.out.Wires, model.Wire{A: r.Name, APort: port, B: neighbour, BPort: far.GetPort(), AB: rate.out, BA: rate.in})
}
