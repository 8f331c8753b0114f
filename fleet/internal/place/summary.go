package place

import (
	"cmp"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// Evaluate sums up a state. Its score is by o.Weights.
func Evaluate(s *model.State, o model.Options) (model.Summary, error) {
	return evaluate(s, o, o.Weights)
}

func evaluate(s *model.State, o model.Options, weights model.Weights) (model.Summary, error) {
	p, err := newProblem(s, o, weights)
	if err != nil {
		return model.Summary{}, err
	}
	l := newLayout(p)
	sum := model.Summary{
		Score: l.score(l.cuts.Total), LinkLoad: l.busiest.top(),
		SinglePoints: []string{}, Hosts: []model.HostLoad{}, Links: []model.LinkLoad{}, Violations: []model.Violation{},
	}
	l.sumHosts(&sum)
	l.sumLinks(&sum)
	l.sumRouters(&sum)
	cuts := p.Cuts()
	for i, failure := range p.Failures {
		if i < len(s.Hosts) {
			sum.WorstLoss = max(sum.WorstLoss, cuts.Taken(i)+len(cuts.CutBy(i)))
		}
		if cuts.Fatal(i) {
			sum.SinglePoints = append(sum.SinglePoints, failure.String())
		}
	}
	return sum, nil
}

func (l *layout) sumHosts(sum *model.Summary) {
	for i := range l.hosts {
		h, from := &l.hosts[i], &l.state.Hosts[i]
		load := model.HostLoad{Name: from.Name, Status: cmp.Or(from.Status, model.Up), Routers: []string{}, Needed: h.needed}
		for _, r := range l.on[i] {
			load.Routers = append(load.Routers, l.routerName(r))
		}
		for k, limit := range h.limits {
			load.Load = max(load.Load, float64(l.used[i][k])*inverse(float64(limit.capacity)))
		}
		if from.Status != model.Asleep {
			load.Watts = from.IdleWatts + (from.PeakWatts-from.IdleWatts)*min(1, float64(l.used[i][h.meter])*h.per[h.meter])
			sum.HostsOn++
		}
		sum.Watts += load.Watts
		sum.CostPerHour += load.Watts / 1000 * from.Price(l.state.Time)
		sum.HostLoad = max(sum.HostLoad, load.Load)
		sum.Hosts = append(sum.Hosts, load)
		for k, limit := range h.limits {
			if used := l.used[i][k]; used > limit.soft {
				sum.Violations = append(sum.Violations, *l.overfull(from.Name+" has to", k, used, limit, limit.soft))
			}
		}
	}
}

func (l *layout) sumLinks(sum *model.Summary) {
	for i, link := range l.Underlay.Links {
		arc := 2 * i
		if l.carried[arc+1] > l.carried[arc] {
			arc++
		}
		sum.Links = append(sum.Links, model.LinkLoad{Name: link.Name, Rate: float64(l.carried[arc]), Load: l.busiest.leaf(arc)})
		if l.carried[arc] > l.arcs[arc].soft {
			sum.Violations = append(sum.Violations, *l.congested("carries", arc, l.carried[arc], l.arcs[arc].soft))
		}
	}
}

func (l *layout) sumRouters(sum *model.Summary) {
	for i := range l.flows {
		f := &l.flows[i]
		stretch := l.Underlay.Delay(f.ends(l.at)) - f.base
		sum.StretchMS = max(sum.StretchMS, stretch)
		if stretch > f.soft {
			sum.Violations = append(sum.Violations,
				*violation(model.Stretch, "%s takes %.3g ms longer than at home, and the limit is %.3g ms", l.flowName(f), stretch, f.soft-nanosecond))
		}
	}
	for r, h := range l.at {
		for _, rival := range l.routers[r].rivals {
			if rival.router > r && l.clash(rival, h) {
				shared := l.hostName(h)
				if l.at[rival.router] != h {
					shared = l.state.Hosts[h].Site
				}
				sum.Violations = append(sum.Violations,
					*violation(model.AntiAffinity, "%s and %s are primary and backup, and share %s", l.routerName(r), l.routerName(rival.router), shared))
			}
		}
	}
}
