package place

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

type verdict uint8

const (
	unasked verdict = iota
	suitable
	unsuitable
)

func violation(c model.Constraint, format string, args ...any) *model.Violation {
	return &model.Violation{Constraint: c, Reason: fmt.Sprintf(format, args...)}
}

// eligible reports whether a router may end up on a host, whatever else is there.
func (p *problem) eligible(r, h int) bool {
	router := &p.routers[r]
	if h == router.origin {
		return !router.leaves
	}
	if router.fits[h] == unasked {
		router.fits[h] = suitable
		if p.misfit(r, h) != nil {
			router.fits[h] = unsuitable
		}
	}
	if router.fits[h] == unsuitable || p.hosts[h].closed != "" || router.pinned != "" {
		return false
	}
	_, barred := router.barred[h]
	return !barred && p.Underlay.Reaches(router.origin, h)
}

// ineligible says why a router may not move to a host, or returns nil.
func (p *problem) ineligible(r, h int) *model.Violation {
	router := &p.routers[r]
	switch {
	case router.pinned != "":
		return violation(model.Pinned, "%s cannot move: %s", p.routerName(r), router.pinned)
	case p.hosts[h].closed != "":
		return violation(model.Availability, "%s", p.hosts[h].closed)
	case !p.Underlay.Reaches(router.origin, h):
		return violation(model.Path, "the underlay has no path to it from %s", p.hostName(router.origin))
	}
	if v := p.misfit(r, h); v != nil {
		return v
	}
	if v, barred := router.barred[h]; barred {
		return &v
	}
	return nil
}

// misfit says what a host lacks that a router needs, or returns nil.
func (p *problem) misfit(r, h int) *model.Violation {
	router, from, to := &p.state.Routers[r], &p.state.Hosts[p.routers[r].origin], &p.state.Hosts[h]
	if from.Platform != to.Platform {
		return violation(model.Platform, "its platform is %q, and %s runs on %q", to.Platform, router.Name, from.Platform)
	}
	if missing := lacks(to.CPUFeatures, from.CPUFeatures); len(missing) > 0 {
		return violation(model.CPU, "its processor lacks %s, which the daemons may be using", strings.Join(missing, ", "))
	}
	if to.Backends != nil && router.Dataplane != "" && !slices.Contains(to.Backends, router.Dataplane) {
		return violation(model.Backend, "it has no %s data plane", router.Dataplane)
	}
	for _, a := range router.Attachments {
		if to.Interfaces != nil && !slices.Contains(to.Interfaces, a.Interface) {
			return violation(model.Interface, "it has no %s, to which %s is attached", a.Interface, a.Port)
		}
	}
	if to.MTU > 0 && to.MTU < router.MTU {
		return violation(model.MTU, "its underlay MTU is %d, and %s needs %d", to.MTU, router.Name, router.MTU)
	}
	return nil
}

func lacks(have, want []string) []string {
	return slices.DeleteFunc(slices.Clone(want), func(feature string) bool { return slices.Contains(have, feature) })
}

// oneWay reports whether a router that moved to an eligible host could not come
// back, as its daemons may then use more of the processor.
func (p *problem) oneWay(r, h int) bool {
	return p.hosts[h].class != p.hosts[p.routers[r].origin].class
}

func (p *problem) bar(r, h int, why model.Violation) {
	if p.routers[r].barred == nil {
		p.routers[r].barred = map[int]model.Violation{}
	}
	p.routers[r].barred[h] = why
}
