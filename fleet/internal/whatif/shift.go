package whatif

import (
	"cmp"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
	"github.com/vroom-net/vroom/fleet/internal/underlay"
)

// edge is the traffic of a router's own ports.
type edge struct{ in, out float64 }

// carry returns the loads that the wires and cables put on an underlay. If
// edges is not nil, it replaces the traffic of each router's cables.
func (a *analysis) carry(u *underlay.Underlay, wires []float64, edges []edge) []float64 {
	loads := make([]float64, 2*len(u.Links))
	var shares []graph.Share
	send := func(from, to int, rate float64) {
		if rate > 0 && u.Reaches(from, to) {
			shares = u.Path(shares[:0], from, to)
			for _, share := range shares {
				loads[share.Arc] += rate * share.Part
			}
		}
	}
	for i, e := range a.Overlay.Edges[:len(a.state.Wires)] {
		send(a.At[e.A], a.At[e.B], wires[2*i])
		send(a.At[e.B], a.At[e.A], wires[2*i+1])
	}
	for i, r := range a.state.Routers {
		for _, c := range r.Cables {
			if edges != nil {
				cables := float64(max(1, a.cables(u, i)))
				c.In, c.Out = edges[i].in/cables, edges[i].out/cables
			}
			end, _ := u.Cable(c)
			send(end, a.At[i], c.In)
			send(a.At[i], end, c.Out)
		}
	}
	return loads
}

// cables counts those of a router that work.
func (a *analysis) cables(u *underlay.Underlay, router int) (working int) {
	for _, c := range a.state.Routers[router].Cables {
		if a.connected(u, router, c) {
			working++
		}
	}
	return working
}

func (a *analysis) shift(d damage, impact *Impact) {
	var (
		wires []float64
		edges []edge
	)
	if a.state.Demands != nil {
		wires, edges, impact.LostTraffic = a.reroute(d)
	} else {
		wires, impact.LostTraffic, impact.Estimated = a.estimate(d)
	}
	links := a.carry(d.underlay, wires, edges)
	impact.Underlay = shifts(a.links, links, len(a.Underlay.Links), func(i int) Shift {
		return Shift{Name: a.Underlay.Links[i].Name, Capacity: a.Underlay.Links[i].Capacity}
	})
	impact.Pseudowires = shifts(a.wires, wires, len(a.state.Wires), func(i int) Shift {
		return Shift{Name: a.state.Wires[i].A + "/" + a.state.Wires[i].B}
	})
}

func shifts(before, after []float64, links int, describe func(int) Shift) []Shift {
	changed := []Shift{}
	for i := range links {
		if from, to := max(before[2*i], before[2*i+1]), max(after[2*i], after[2*i+1]); math.Abs(to-from) >= 1 {
			s := describe(i)
			s.Before, s.After = math.Round(from), math.Round(to)
			changed = append(changed, s)
		}
	}
	slices.SortStableFunc(changed, func(a, b Shift) int { return cmp.Or(cmp.Compare(b.Load(), a.Load()), cmp.Compare(b.After, a.After)) })
	return changed
}

// reroute routes the matrix again. A demand is lost with a router at either
// end, or with the last of that router's cables.
func (a *analysis) reroute(d damage) (wires []float64, edges []edge, lost float64) {
	deaf := func(r int) bool {
		return d.lost[r] || len(a.state.Routers[r].Cables) > 0 && a.cables(d.underlay, r) == 0
	}
	labels := d.overlay.Components()
	edges = make([]edge, len(a.At))
	var flows []traffic.Flow
	for _, demand := range a.state.Demands {
		from, to := a.Routers[demand.From], a.Routers[demand.To]
		if deaf(from) || deaf(to) || labels[from] != labels[to] {
			lost += demand.Rate
			continue
		}
		flows = append(flows, traffic.Flow{From: from, To: to, Rate: demand.Rate})
		edges[from].in += demand.Rate
		edges[to].out += demand.Rate
	}
	wires, _ = traffic.Route(d.overlay, flows)
	return wires, edges, lost
}

// estimate has only the counters of ports to go by. It takes the traffic of a
// lost link to be bound for that link's far end, and traffic that enters a
// group of lost routers to leave it by the other links, in proportion to theirs.
func (a *analysis) estimate(d damage) (wires []float64, lost float64, estimated bool) {
	wires = slices.Clone(a.wires)
	within := slices.Clone(a.Overlay.Edges)
	for i, e := range within {
		within[i].Down = !d.lost[e.A] || !d.lost[e.B]
	}
	labels := graph.New(len(d.lost), within).Components()
	groups := make([][]gateway, len(labels))
	var flows []traffic.Flow
	for i, e := range a.Overlay.Edges[:len(a.state.Wires)] {
		if !d.overlay.Edges[i].Down || e.Down {
			continue
		}
		ab, ba := wires[2*i], wires[2*i+1]
		wires[2*i], wires[2*i+1] = 0, 0
		switch {
		case !d.lost[e.A] && !d.lost[e.B]:
			flows = append(flows, traffic.Flow{From: e.A, To: e.B, Rate: ab}, traffic.Flow{From: e.B, To: e.A, Rate: ba})
		case !d.lost[e.A]:
			groups[labels[e.B]] = append(groups[labels[e.B]], gateway{e.A, edge{ab, ba}})
		case !d.lost[e.B]:
			groups[labels[e.A]] = append(groups[labels[e.A]], gateway{e.B, edge{ba, ab}})
		}
	}
	for i, r := range a.state.Routers {
		var own edge
		for _, c := range r.Cables {
			if !a.connected(d.underlay, i, c) {
				own = edge{own.in + c.In, own.out + c.Out}
			}
		}
		if !d.lost[i] {
			lost += own.in + own.out
			continue
		}
		for _, attachment := range r.Attachments {
			own = edge{own.in + attachment.In, own.out + attachment.Out}
		}
		groups[labels[i]] = append(groups[labels[i]], gateway{outside, own})
	}
	for _, gateways := range groups {
		through, ended := cross(gateways)
		flows, lost = append(flows, through...), lost+ended
	}
	detours, stranded := traffic.Route(d.overlay, flows)
	for arc, rate := range detours {
		wires[arc] += rate
	}
	for _, f := range stranded {
		lost += f.Rate
	}
	return wires, lost, slices.ContainsFunc(flows, func(f traffic.Flow) bool { return f.Rate > 0 })
}

// gateway is a way into and out of a group of lost routers.
type gateway struct {
	router int // a survivor, or outside for a port of the group's own
	edge
}

const outside = -1

// cross returns the traffic that only passed through a group, and the sum of the rest.
func cross(gateways []gateway) (through []traffic.Flow, ended float64) {
	leaving := 0.0
	for _, g := range gateways {
		leaving += g.out
	}
	for i, from := range gateways {
		ended += from.in
		for j, to := range gateways {
			if i != j && from.router != outside && to.router != outside && to.out > 0 {
				rate := min(from.in*to.out/(leaving-from.out), to.out)
				through, ended = append(through, traffic.Flow{From: from.router, To: to.router, Rate: rate}), ended-rate
			}
		}
	}
	return through, max(0, ended)
}
