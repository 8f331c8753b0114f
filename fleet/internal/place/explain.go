package place

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/bitrate"
)

// rejection says why a router cannot be on a host while all others are where
// they are, or returns nil.
func (l *layout) rejection(r, h int) *model.Violation {
	if v := l.ineligible(r, h); v != nil {
		return v
	}
	defer l.move(r, l.at[r])
	l.move(r, nowhere)
	broken, exposed := l.broken, l.settle().Excess
	l.move(r, h)
	if l.broken > broken {
		if v := l.breach(r); v != nil {
			return v
		}
	}
	if l.settle().Excess > exposed {
		return l.newCut()
	}
	return nil
}

// rejections explains every host but the router's origin that cannot take it.
func (l *layout) rejections(r int) model.Blocked {
	blocked := model.Blocked{Router: l.routerName(r), Rejected: []model.Rejection{}}
	for h := range l.hosts {
		if h == l.routers[r].origin {
			continue
		}
		if v := l.rejection(r, h); v != nil {
			blocked.Rejected = append(blocked.Rejected, model.Rejection{Host: l.hostName(h), Violation: *v})
		}
	}
	return blocked
}

// breach names a hard limit that a router exceeds where it is.
func (l *layout) breach(r int) *model.Violation {
	h := l.at[r]
	for k, used := range l.used[h] {
		if limit := l.hosts[h].limits[k]; used > limit.hard {
			return l.overfull("it would", k, used, limit, limit.hard)
		}
	}
	if v := l.tooClose(r, h); v != nil {
		return v
	}
	if v := l.tooFar(r, h); v != nil {
		return v
	}
	for arc, carried := range l.carried {
		if carried > l.arcs[arc].hard {
			return l.congested("would carry", arc, carried, l.arcs[arc].hard)
		}
	}
	if l.empty < l.leastSpares {
		return violation(model.Spare, "it is kept as a spare")
	}
	return nil
}

func (l *layout) tooClose(r, h int) *model.Violation {
	for _, rival := range l.routers[r].rivals {
		if !l.clash(rival, h) {
			continue
		}
		shared := "host"
		if l.at[rival.router] != h {
			shared = "site"
		}
		return violation(model.AntiAffinity, "%s and %s are primary and backup, and would share a %s", l.routerName(r), l.routerName(rival.router), shared)
	}
	return nil
}

// tooFar checks the paths and the stretch of a router's links, were it on host h.
func (l *layout) tooFar(r, h int) *model.Violation {
	for _, i := range l.routers[r].flows {
		f := &l.flows[i]
		far := l.farEnd(f, r)
		if far == nowhere {
			continue
		}
		if !l.Underlay.Reaches(h, far) {
			return violation(model.Path, "the underlay has no path to %s for %s", l.Underlay.Names[far], l.flowName(f))
		}
		if stretch := l.Underlay.Delay(h, far) - f.base; stretch > f.hard {
			return violation(model.Stretch, "%s would take %.3g ms longer than at home, and the limit is %.3g ms", l.flowName(f), stretch, f.soft-nanosecond)
		}
	}
	return nil
}

func (l *layout) farEnd(f *flow, r int) int {
	if f.b == nowhere {
		return f.node
	}
	return l.at[f.other(r)]
}

// overfull takes the start of the sentence, such as "it would".
func (p *problem) overfull(subject string, k int, used int64, l limit, bound int64) *model.Violation {
	switch k {
	case slots:
		return violation(model.Routers, "%s run %d routers, and has room for %d", subject, used, l.capacity)
	case routes:
		return violation(model.Routes, "%s hold %d routes, and has room for %d", subject, used, l.capacity)
	case memory:
		return violation(model.Memory, "%s need %.0f MB of memory, and has %.0f MB", subject, float64(used)/1e6, float64(l.capacity)/1e6)
	}
	return violation(model.Throughput, "%s forward %s", subject, p.over(used, l, bound))
}

func (p *problem) congested(verb string, arc int, carried, bound int64) *model.Violation {
	return violation(model.LinkCapacity, "link %s %s %s", p.Underlay.Links[arc/2].Name, verb, p.over(carried, p.arcs[arc], bound))
}

func (p *problem) over(rate int64, l limit, bound int64) string {
	text := fmt.Sprintf("%s of its %s", bitrate.Round(float64(rate)), bitrate.Round(float64(l.capacity)))
	if rate <= l.capacity && bound < l.capacity {
		text += fmt.Sprintf(", which leaves less than %.3g%% headroom", 100*p.options.Headroom)
	}
	return text
}

// newCut names a failure that cuts off a router which is more exposed than at the start.
func (l *layout) newCut() *model.Violation {
	cuts := l.settle()
	if l.firstCuts == nil {
		l.firstCuts = l.AvoidableCuts()
	}
	for i, failure := range l.Failures {
		var names []string
		for _, r := range cuts.CutBy(i) {
			if cuts.Exposure[r] > l.firstCuts.Exposure[r] && !slices.Contains(l.firstCuts.CutBy(i), r) {
				names = append(names, l.routerName(r))
			}
		}
		if names != nil {
			return violation(model.SinglePoint, "the loss of %s would cut off %s", failure, some(names))
		}
	}
	return nil
}

// some lists the first few names.
func some(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
