package core

import (
	"slices"

	"github.com/vroom-net/vroom/dataplane"
)

const maxWeight = 256

// resolve looks up a target's next hops and ports. Where packets cannot be
// forwarded here they go to the control plane, which knows better.
func (p *plane) resolve(t *target) (g Group, tooWide bool) {
	g = Group{Family: t.Family, Action: dataplane.SlowPath, MTU: t.Target.MTU}
	paths, blackhole := p.pathsOf(&t.Target)
	if blackhole {
		g.Action = dataplane.Blackhole
		return g, false
	}

	var hops []Hop
	var weights []int
	for _, path := range paths {
		port := p.port(path.Port)
		if port == nil || t.Family == dataplane.IPv6 && path.Gateway.Is4() {
			return g, false
		}
		if !p.link(port).Up || port == p.moving {
			continue
		}
		hop := Hop{Wire: port.WireIndex(), Gateway: path.Gateway}
		i := slices.Index(hops, hop)
		if i < 0 {
			i, hops, weights = len(hops), append(hops, hop), append(weights, 0)
		}
		weights[i] += max(1, int(path.Weight))
	}
	if len(hops) == 0 {
		return g, false
	}
	if len(hops) > MaxHops {
		return g, true
	}
	scale := max(slices.Max(weights), maxWeight)
	for i := range hops {
		hops[i].Weight = uint16(max(1, weights[i]*maxWeight/scale))
	}
	g.Action, g.Hops = dataplane.Forward, hops
	return g, false
}

// pathsOf leaves out the members of a group that have been deleted, as Linux
// does.
func (s *state) pathsOf(t *dataplane.Target) (paths []dataplane.Path, blackhole bool) {
	if t.NextHop == 0 {
		return t.Paths, false
	}
	members := s.nextHops[t.NextHop].Members
	if len(members) == 0 {
		members = []dataplane.Member{{ID: t.NextHop, Weight: 1}}
	}
	for _, m := range members {
		hop, ok := s.nextHops[m.ID]
		if hop.Blackhole {
			return nil, true
		}
		if ok {
			hop.Path.Weight = m.Weight
			paths = append(paths, hop.Path)
		}
	}
	return paths, false
}
