package place

import (
	"cmp"
	"math"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// scale holds the factors that bring each objective near 1. None depends on
// the placement, so scores before and after a plan compare.
type scale struct{ hostLoad, arc, flow, router, power float64 }

// stretchUnit is the mean stretch, in milliseconds, that counts as 1.
const stretchUnit = 10

func capacities(h *model.Host) [resources]float64 {
	return [resources]float64{float64(h.MaxRouters), float64(h.MaxRoutes), float64(h.Memory), h.Throughput}
}

func inverse(x float64) float64 {
	if x == 0 {
		return 0
	}
	return 1 / x
}

func (p *problem) setScale() {
	arcs := 0
	for _, l := range p.Underlay.Links {
		if l.Capacity > 0 {
			arcs += 2
		}
	}
	p.scale = scale{arc: inverse(float64(arcs)), flow: inverse(float64(stretchUnit * len(p.flows))), router: inverse(float64(len(p.routers)))}
	p.scaleLoads()
	p.scalePower()
}

// scaleLoads measures hosts by the resource that the fleet as a whole is shortest of.
func (p *problem) scaleLoads() {
	var supply, demand [resources]float64
	for i := range p.hosts {
		have := capacities(&p.state.Hosts[i])
		have[slots] = cmp.Or(have[slots], float64(max(1, len(p.routers))))
		for k, capacity := range have {
			p.hosts[i].per[k] = inverse(capacity)
			supply[k] += cmp.Or(capacity, math.Inf(1))
		}
	}
	for i := range p.routers {
		r := &p.routers[i]
		for k, need := range r.needs {
			demand[k] += float64(need)
			r.size = max(r.size, float64(need)/supply[k])
		}
	}
	scarce := slots
	for k := range resources {
		if demand[k]/supply[k] > demand[scarce]/supply[scarce] {
			scarce = k
		}
	}
	for i := range p.hosts {
		p.hosts[i].share = 1 / p.hosts[i].per[scarce] / supply[scarce]
	}
	p.scale.hostLoad = supply[scarce] * inverse(demand[scarce])
}

// scalePower takes a host whose watts or price are unknown for an average one.
func (p *problem) scalePower() {
	var idle, peak, price, metered, priced float64
	for i := range p.state.Hosts {
		h := &p.state.Hosts[i]
		if h.PeakWatts > 0 {
			idle, peak, metered = idle+h.IdleWatts, peak+h.PeakWatts, metered+1
		}
		if len(h.Prices) > 0 {
			price, priced = price+h.Price(p.state.Time), priced+1
		}
	}
	if metered == 0 {
		idle, peak, metered = 1, 1, 1
	}
	total := 0.0
	for i := range p.hosts {
		h, from := &p.hosts[i], &p.state.Hosts[i]
		low, high, rate := from.IdleWatts, from.PeakWatts, from.Price(p.state.Time)
		if high == 0 {
			low, high = idle/metered, peak/metered
		}
		if price == 0 {
			rate = 1
		} else if len(from.Prices) == 0 {
			rate = price / priced
		}
		if from.Throughput > 0 {
			h.meter = throughput
		}
		h.idle, h.busy = rate*low, rate*(high-low)*h.per[h.meter]
		total, p.standby = total+rate*high, min(cmp.Or(p.standby, h.idle), h.idle)
	}
	p.scale.power = inverse(total)
}

// objectives are defined in docs/placement.md. exposure is the number of pairs
// of a router and a failure that cuts it off.
func (l *layout) objectives(exposure int) model.Weights {
	return model.Weights{
		HostLoad:    math.Sqrt(max(0, l.loadSquares)) * l.scale.hostLoad,
		LinkLoad:    0.9*l.busiest.top() + 0.1*math.Sqrt(max(0, l.arcSquares)*l.scale.arc),
		Stretch:     l.stretch * l.scale.flow,
		Reliability: (l.fragility + float64(exposure)) * l.scale.router,
		Power:       l.power * l.scale.power,
	}
}

func (l *layout) score(exposure int) float64 {
	o, w := l.objectives(exposure), &l.weights
	return w.HostLoad*o.HostLoad + w.LinkLoad*o.LinkLoad + w.Stretch*o.Stretch + w.Reliability*o.Reliability + w.Power*o.Power
}

// maxTree is a binary tree whose leaves are the second half, and in which each
// node is the larger of its children.
type maxTree []float64

func newMaxTree(leaves int) maxTree { return make(maxTree, 2*max(1, leaves)) }

func (t maxTree) top() float64 { return t[1] }

func (t maxTree) leaf(i int) float64 { return t[len(t)/2+i] }

func (t maxTree) set(i int, value float64) {
	for i += len(t) / 2; i > 0 && t[i] != value; i /= 2 {
		t[i] = value
		if sibling := t[i^1]; sibling > value {
			value = sibling
		}
	}
}
