package check

import (
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Score is the weighted sum of a whole placement's objectives.
func (j *Judge) Score(p Placement, weights model.Weights) float64 {
	l, score, sum := j.loads(p), 0.0, 0.0
	for _, objective := range []struct {
		weight float64
		value  func() float64
	}{
		{weights.HostLoad, func() float64 { return j.hostLoad(l) }},
		{weights.LinkLoad, func() float64 { return j.linkLoad(l) }},
		{weights.Stretch, func() float64 { return j.meanStretch(p) / 10 }},
		{weights.Reliability, func() float64 { return j.fragility(p) }},
		{weights.Power, func() float64 { return j.power(l) }},
	} {
		if objective.weight > 0 {
			score, sum = score+objective.weight*objective.value(), sum+objective.weight
		}
	}
	return score / sum
}

// room is a host's supplies. One with no limit on routers could take them all.
func (j *Judge) room(h int) [4]float64 {
	room := supplies(&j.state.Hosts[h])
	if room[0] == 0 {
		room[0] = float64(len(j.Start))
	}
	return room
}

func (j *Judge) hostLoad(l loads) float64 {
	scarcest, even, total := 0, 0.0, 0.0
	for k := range resources {
		used, supply, known := 0.0, 0.0, true
		for h := range l.hosts {
			used, supply, known = used+l.hosts[h][k], supply+j.room(h)[k], known && j.room(h)[k] > 0
		}
		if known && used/supply > even {
			scarcest, even, total = k, used/supply, supply
		}
	}
	squares := 0.0
	for h := range l.hosts {
		load := 0.0
		for k, room := range j.room(h) {
			if room > 0 {
				load = max(load, l.hosts[h][k]/room)
			}
		}
		squares += load * load * j.room(h)[scarcest] / total
	}
	return math.Sqrt(squares) / even
}

func (j *Judge) linkLoad(l loads) float64 {
	highest, squares, count := 0.0, 0.0, 0.0
	for i, a := range j.network.arcs {
		if a.capacity > 0 {
			load := l.arcs[i] / a.capacity
			highest, squares, count = max(highest, load), squares+load*load, count+1
		}
	}
	return 0.9*highest + 0.1*math.Sqrt(squares/max(1, count))
}

func (j *Judge) meanStretch(p Placement) (mean float64) {
	for _, f := range j.flows {
		stretch, _ := j.stretch(f, p)
		mean += stretch / float64(len(j.flows))
	}
	return mean
}

func (j *Judge) fragility(p Placement) float64 {
	neighbours := make([][]int, len(p))
	for _, f := range j.flows {
		if a, b := f.from.router, f.to.router; a >= 0 && b >= 0 && a != b && !slices.Contains(neighbours[a], b) {
			neighbours[a] = append(neighbours[a], b)
		}
	}
	sum := 0.0
	for r, exposure := range j.Exposure(p) {
		sum += float64(exposure)
		cables, host := j.state.Routers[r].Cables, &j.state.Hosts[p[r]]
		for _, c := range cables {
			switch {
			case c.Host == host.Name, c.Host == "" && c.Site == host.Site:
			case c.Host != "" && j.sameSite(j.hosts[c.Host], p[r]):
				sum += 0.5 / float64(len(cables))
			default:
				sum += 1 / float64(len(cables))
			}
		}
		shared, pairs := 0.0, 0.0
		for i, a := range neighbours[r] {
			for _, b := range neighbours[r][:i] {
				if pairs++; p[a] == p[b] {
					shared++
				} else if j.sameSite(p[a], p[b]) {
					shared += 0.5
				}
			}
		}
		if pairs > 0 && len(neighbours[r]) <= 8 {
			sum += shared / pairs
		}
	}
	return sum / float64(len(p))
}

// needed marks the hosts that stay on without routers.
func (j *Judge) needed() []bool {
	needed := make([]bool, len(j.state.Hosts))
	for h := range needed {
		needed[h] = j.state.Hosts[h].Transit || j.state.Hosts[h].AlwaysOn != ""
	}
	for _, f := range j.flows {
		if f.from.router < 0 && f.from.node < len(needed) {
			needed[f.from.node] = true
		}
	}
	return needed
}

// power takes the watts and prices of all hosts to be known, or of none.
func (j *Judge) power(l loads) float64 {
	cost, most := 0.0, 0.0
	for i, needed := range j.needed() {
		h := &j.state.Hosts[i]
		idle, peak, price := h.IdleWatts, h.PeakWatts, 1.0
		if peak == 0 {
			idle, peak = 1, 1
		}
		if len(h.Prices) > 0 {
			price = h.Prices[j.state.Time.Hour()%len(h.Prices)]
		}
		busy := l.hosts[i][0] / j.room(i)[0]
		if h.Throughput > 0 {
			busy = l.hosts[i][3] / h.Throughput
		}
		if most += price * peak; needed || l.hosts[i][0] > 0 {
			cost += price * (idle + (peak-idle)*busy)
		}
	}
	return cost / most
}
