// Package check judges placements and plans by the rules in docs/placement.md.
// It shares only the model with the planner, and works everything out afresh
// and in the plainest way, so that the two are unlikely to share a mistake.
package check

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Placement has the index of each router's host, or Unplaced.
type Placement []int

// Unplaced routers break no rule.
const Unplaced = -1

// Rules are those of one kind of plan.
type Rules struct {
	model.Options
	// NoNewCuts forbids a router to be cut off by more single failures than before.
	NoNewCuts bool
	// NoCrowds forbids a host to gather more than two thirds of three or more routers.
	NoCrowds bool
}

// Judge knows one state, and holds placements against it.
type Judge struct {
	// Start is where the routers are in the state.
	Start Placement

	state   *model.State
	rules   Rules
	hosts   map[string]int
	routers map[string]int
	network *network
	flows   []flow
	rivals  []rivals
	homes   Placement

	first    loads
	cuts     *cuts
	exposure []int // at the start
}

// flow is the traffic of a wire or a cable in one direction.
type flow struct {
	from, to end
	rate     float64
}

// end is a router, or else a node of the underlay.
type end struct{ router, node int }

func (e end) in(p Placement) int {
	if e.router < 0 {
		return e.node
	}
	return p[e.router]
}

type rivals struct {
	a, b  int
	sites bool
}

// New takes a state that is sound: its names resolve, and its links have paths.
func New(s *model.State, rules Rules) *Judge {
	j := &Judge{state: s, rules: rules, hosts: map[string]int{}, routers: map[string]int{}, network: newNetwork(s)}
	for i, h := range s.Hosts {
		j.hosts[h.Name] = i
	}
	for i, r := range s.Routers {
		j.routers[r.Name] = i
		j.Start, j.homes = append(j.Start, j.hosts[r.Host]), append(j.homes, j.hosts[r.Host])
		if r.Home != "" {
			j.homes[i] = j.hosts[r.Home]
		}
	}
	for _, w := range s.Wires {
		a, b := end{router: j.routers[w.A]}, end{router: j.routers[w.B]}
		j.flows = append(j.flows, flow{a, b, w.AB}, flow{b, a, w.BA})
	}
	for i, r := range s.Routers {
		for _, c := range r.Cables {
			far := end{-1, j.network.sites[c.Site]}
			if c.Host != "" {
				far.node = j.hosts[c.Host]
			}
			j.flows = append(j.flows, flow{end{router: i}, far, c.Out}, flow{far, end{router: i}, c.In})
		}
		for _, primary := range r.BackupFor {
			j.rivals = append(j.rivals, rivals{i, j.routers[primary], r.OtherSite})
		}
	}
	j.first, j.cuts = j.loads(j.Start), newCuts(j)
	j.exposure = j.Exposure(j.Start)
	return j
}

var resources = [4]string{"routers", "routes", "memory", "throughput"}

func needs(r *model.Router) [4]float64 {
	return [4]float64{1, float64(r.Routes), float64(r.Memory), r.Traffic}
}

func supplies(h *model.Host) [4]float64 {
	return [4]float64{float64(h.MaxRouters), float64(h.MaxRoutes), float64(h.Memory), h.Throughput}
}

type loads struct {
	hosts [][4]float64
	arcs  []float64
}

func (j *Judge) loads(p Placement) loads {
	l := loads{make([][4]float64, len(j.state.Hosts)), make([]float64, len(j.network.arcs))}
	for r, h := range p {
		if h != Unplaced {
			l.host(h, &j.state.Routers[r])
		}
	}
	for _, f := range j.flows {
		j.network.send(l.arcs, f.from.in(p), f.to.in(p), f.rate)
	}
	return l
}

func (l loads) host(h int, r *model.Router) {
	for k, need := range needs(r) {
		l.hosts[h][k] += need
	}
}

// exceeds allows for the planner's rounding of rates to whole bits a second.
func exceeds(load, bound float64) bool { return load > bound*(1+1e-7)+1e-9 }

// overloads holds each load against the bound that a capacity and the load at the start give.
func (j *Judge) overloads(l loads, headroom, allowance float64) error {
	for h := range l.hosts {
		for k, capacity := range supplies(&j.state.Hosts[h]) {
			if resources[k] == "throughput" {
				capacity *= 1 - headroom
			}
			if capacity > 0 && exceeds(l.hosts[h][k], max(capacity, j.first.hosts[h][k])) {
				return fault{"%s has %g %s, and may have %g", []any{j.state.Hosts[h].Name, l.hosts[h][k], resources[k], capacity}}
			}
		}
	}
	for i, a := range j.network.arcs {
		bound := max(a.capacity*(1-headroom), j.first.arcs[i])
		if j.first.arcs[i] > a.capacity {
			bound += allowance
		}
		if a.capacity > 0 && exceeds(l.arcs[i], bound) {
			return fault{"%s carries %g, and may carry %g", []any{a.name, l.arcs[i], bound}}
		}
	}
	return nil
}

// fault is worded only if it is read: an exhaustive search meets millions.
type fault struct {
	format string
	args   []any
}

func (f fault) Error() string { return fmt.Sprintf(f.format, f.args...) }

func faultf(format string, args ...any) error { return fault{format, args} }

func (j *Judge) open(h *model.Host) bool {
	return h.Status == "" || h.Status == model.Up || h.Status == model.Asleep && j.rules.Wake
}

// mayMove holds a move against the rules that other routers have no part in.
func (j *Judge) mayMove(router, source, target int) error {
	r, from, to := &j.state.Routers[router], &j.state.Hosts[source], &j.state.Hosts[target]
	ok := r.Pinned == "" && from.Status != model.Silent && j.open(to) && from.Platform == to.Platform &&
		(to.Backends == nil || r.Dataplane == "" || slices.Contains(to.Backends, r.Dataplane)) &&
		(to.MTU == 0 || to.MTU >= r.MTU) && j.rules.Forbid[r.Name][to.Name] == "" && j.network.path(source, target) != nil
	for _, feature := range from.CPUFeatures {
		ok = ok && slices.Contains(to.CPUFeatures, feature)
	}
	for _, a := range r.Attachments {
		ok = ok && (to.Interfaces == nil || slices.Contains(to.Interfaces, a.Interface))
	}
	if !ok {
		return faultf("%s may not move from %s to %s", r.Name, from.Name, to.Name)
	}
	return nil
}

func (j *Judge) sameSite(a, b int) bool {
	return a == b || j.state.Hosts[a].Site != "" && j.state.Hosts[a].Site == j.state.Hosts[b].Site
}

// stretch is in milliseconds. It is false if there is no path.
func (j *Judge) stretch(f flow, p Placement) (float64, bool) {
	path := j.network.path(f.from.in(p), f.to.in(p))
	if path == nil {
		return 0, false
	}
	if home := j.network.path(f.from.in(j.homes), f.to.in(j.homes)); home != nil {
		return max(0, path.delay-home.delay), true
	}
	return path.delay, true
}

// distances holds a placement against anti-affinity and stretch.
func (j *Judge) distances(p Placement) error {
	for _, r := range j.rivals {
		a, b := p[r.a], p[r.b]
		if a != Unplaced && b != Unplaced && (a == b || r.sites && j.sameSite(a, b)) && (a != j.Start[r.a] || b != j.Start[r.b]) {
			return faultf("%s is too close to %s", j.state.Routers[r.a].Name, j.state.Routers[r.b].Name)
		}
	}
	for _, f := range j.flows {
		if f.from.router < 0 || f.from.in(p) == Unplaced || f.to.in(p) == Unplaced {
			continue
		}
		r := &j.state.Routers[f.from.router]
		stretch, ok := j.stretch(f, p)
		if !ok {
			return faultf("a link of %s has no path", r.Name)
		}
		if r.MaxStretch != nil {
			if before, _ := j.stretch(f, j.Start); stretch > max(before, r.MaxStretch.Seconds()*1000)+1e-5 {
				return faultf("a link of %s is stretched by %g ms", r.Name, stretch)
			}
		}
	}
	return nil
}

func (j *Judge) emptyHosts(l loads) (empty int) {
	for h := range l.hosts {
		if l.hosts[h][0] == 0 && j.open(&j.state.Hosts[h]) {
			empty++
		}
	}
	return empty
}

// Fits returns a rule that a placement breaks, other than that against new cuts.
func (j *Judge) Fits(p Placement) error {
	for r, h := range p {
		if h != Unplaced && h != j.Start[r] {
			if err := j.mayMove(r, j.Start[r], h); err != nil {
				return err
			}
		}
	}
	l := j.loads(p)
	if err := j.overloads(l, j.rules.Headroom, 0); err != nil {
		return err
	}
	for h, used := range l.hosts {
		if j.rules.NoCrowds && used[0] > max(2, j.first.hosts[h][0]) && 3*used[0] > float64(2*len(p)) {
			return faultf("%s has most of the routers", j.state.Hosts[h].Name)
		}
	}
	if j.emptyHosts(l) < min(j.rules.Spare, j.emptyHosts(j.first)) {
		return faultf("too few hosts are spare")
	}
	return j.distances(p)
}

// Final returns a rule that a whole placement breaks.
func (j *Judge) Final(p Placement) error {
	if err := j.Fits(p); err != nil || !j.rules.NoNewCuts {
		return err
	}
	for r, exposure := range j.Exposure(p) {
		if exposure > j.exposure[r] {
			return faultf("%d single failures cut off %s, and %d did", exposure, j.state.Routers[r].Name, j.exposure[r])
		}
	}
	return nil
}
