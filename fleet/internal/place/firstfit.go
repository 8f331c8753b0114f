package place

import (
	"cmp"
	"math"
	"slices"
)

// firstFit tries first-fit decreasing, and goes on from its layout if that is the
// better one. It may find a set of hosts that no local change leads to.
func (s *search) firstFit() {
	kept, keptCost := slices.Clone(s.best), s.bestCost
	for _, r := range s.movable {
		s.move(r, nowhere)
	}
	routers, hosts := s.firstFitOrders()
	fits := func(r, h int) bool {
		if !s.hasRoom(h, r) || !s.eligible(r, h) {
			return false
		}
		if s.move(r, h); s.broken > 0 {
			s.move(r, nowhere)
		}
		return s.at[r] == h
	}
	for _, r := range routers {
		if !slices.ContainsFunc(hosts, func(h int) bool { return fits(r, h) }) {
			s.restart(kept)
			return
		}
	}
	if s.restart(s.at); !s.current.beats(keptCost, 0) {
		s.restart(kept)
	}
}

// firstFitOrders has the largest router first, and the host that costs least for
// what it holds. Both are measured in shares of all that the routers need.
func (s *search) firstFitOrders() (routers, hosts []int) {
	var total [resources]float64
	for _, r := range s.routers {
		for k, need := range r.needs {
			total[k] += float64(need)
		}
	}
	size, price := make([]float64, len(s.routers)), make([]float64, len(s.hosts))
	for i, r := range s.routers {
		for k, need := range r.needs {
			size[i] = max(size[i], float64(need)*inverse(total[k]))
		}
	}
	for i, h := range s.hosts {
		holds := math.Inf(1)
		for k, limit := range h.limits {
			if total[k] > 0 {
				holds = min(holds, float64(limit.hard)/total[k])
			}
		}
		if hosts = append(hosts, i); h.needed == "" {
			price[i] = (h.idle + h.busy/h.per[h.meter]) / holds
		}
	}
	routers = slices.Clone(s.movable)
	slices.SortStableFunc(routers, func(a, b int) int { return cmp.Compare(size[b], size[a]) })
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Compare(price[a], price[b]) })
	return routers, hosts
}
