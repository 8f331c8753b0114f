// Package traffic reads traffic matrices, and routes them over a fleet's routers.
package traffic

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/graph"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/overlay"
	"github.com/vroom-net/vroom/internal/suggest"
)

// Demand is traffic from one router to another.
type Demand = model.Demand

// Matrix is the traffic at one time.
type Matrix struct {
	// Time is zero if neither the file nor the Format gives one.
	Time    time.Time
	Demands []Demand
	// Unlabelled is set if the names are the Format's, as the file has none.
	Unlabelled bool
}

// Pick returns the index of the matrix that holds at a time, or that has a
// number, counted from 1. With neither, it is the one with the most traffic.
func Pick(matrices []Matrix, at string, zone *time.Location) (int, error) {
	if at == "" {
		return busiest(matrices), nil
	}
	number, err := strconv.Atoi(at)
	if err == nil && number >= 1 && number <= len(matrices) {
		return number - 1, nil
	}
	t, timeErr := ParseTime(at, zone)
	switch first := matrices[0].Time; {
	case first.IsZero() || err == nil && timeErr != nil:
		return 0, fmt.Errorf("there is no matrix %q; they are numbered from 1 to %d", at, len(matrices))
	case timeErr != nil:
		return 0, timeErr
	case t.Before(first):
		return 0, fmt.Errorf("the traffic begins only at %s", first.Format(time.DateTime))
	}
	after, _ := slices.BinarySearchFunc(matrices, t.Add(1), func(m Matrix, t time.Time) int { return m.Time.Compare(t) })
	return after - 1, nil
}

func busiest(matrices []Matrix) (index int) {
	most := 0.0
	for i, m := range matrices {
		sum := 0.0
		for _, d := range m.Demands {
			sum += d.Rate
		}
		if sum > most {
			index, most = i, sum
		}
	}
	return index
}

// Apply returns the state with a matrix's traffic in place of its own, and at
// the matrix's time if that is known. Demands take the paths of least metric.
// They enter and leave by a router's cables or, if it has none, its attachments.
func Apply(s *model.State, m Matrix) (*model.State, error) {
	n, err := overlay.New(s)
	if err != nil {
		return nil, err
	}
	in, out := make([]float64, len(s.Routers)), make([]float64, len(s.Routers))
	flows := make([]Flow, len(m.Demands))
	for i, d := range m.Demands {
		for _, name := range []string{d.From, d.To} {
			if _, ok := n.Routers[name]; !ok {
				return nil, fmt.Errorf("the traffic names %q, which is not a router%s", name, suggest.OrList(name, s.RouterNames()))
			}
		}
		flows[i] = Flow{n.Routers[d.From], n.Routers[d.To], d.Rate}
		in[flows[i].From] += d.Rate
		out[flows[i].To] += d.Rate
	}
	loads, lost := Route(n.Graph, flows)
	if len(lost) > 0 {
		return nil, fmt.Errorf("there is traffic from %s to %s, and no links between them", s.Routers[lost[0].From].Name, s.Routers[lost[0].To].Name)
	}
	s = s.Clone()
	if s.Demands = m.Demands; !m.Time.IsZero() {
		s.Time = m.Time.In(s.Time.Location())
	}
	for i := range s.Wires {
		s.Wires[i].AB, s.Wires[i].BA = loads[2*i], loads[2*i+1]
	}
	for i := range s.Routers {
		r := &s.Routers[i]
		r.Traffic = in[i]
		for _, hop := range n.Hops[i] {
			r.Traffic += loads[hop.Arc^1]
		}
		spread(r, in[i], out[i])
	}
	return s, nil
}

func spread(r *model.Router, in, out float64) {
	for i := range r.Cables {
		r.Cables[i].In, r.Cables[i].Out = in/float64(len(r.Cables)), out/float64(len(r.Cables))
	}
	if len(r.Cables) > 0 {
		in, out = 0, 0
	}
	for i := range r.Attachments {
		r.Attachments[i].In, r.Attachments[i].Out = in/float64(len(r.Attachments)), out/float64(len(r.Attachments))
	}
}

// Flow is a demand between two nodes of a graph.
type Flow struct {
	From, To int
	Rate     float64
}

// Route returns the load that flows put on each arc, and those that have no path.
func Route(g *graph.Graph, flows []Flow) (loads []float64, lost []Flow) {
	loads = make([]float64, 2*len(g.Edges))
	towards, supply := make([][]Flow, len(g.Hops)), make([]float64, len(g.Hops))
	for _, f := range flows {
		if f.Rate > 0 {
			towards[f.To] = append(towards[f.To], f)
		}
	}
	for to, flows := range towards {
		if len(flows) == 0 {
			continue
		}
		for _, f := range flows {
			supply[f.From] += f.Rate
		}
		g.Gather(to, supply, loads)
		for _, f := range flows {
			if supply[f.From] > 0 {
				lost = append(lost, f)
			}
		}
		clear(supply)
	}
	return loads, lost
}
