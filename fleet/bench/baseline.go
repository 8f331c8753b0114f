package bench

import (
	"cmp"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/check"
	"github.com/vroom-net/vroom/fleet/internal/model"
)

// ideal tries every placement that fits, whether or not moves can reach it.
func ideal(j *check.Judge, hosts int, weights model.Weights) (at check.Placement, best float64) {
	p, best := slices.Repeat(check.Placement{check.Unplaced}, len(j.Start)), math.Inf(1)
	var extend func(r int)
	extend = func(r int) {
		if r == len(p) {
			if score := j.Score(p, weights); score < best && j.Final(p) == nil {
				at, best = slices.Clone(p), score
			}
			return
		}
		for h := range hosts {
			if p[r] = h; j.Fits(p) == nil {
				extend(r + 1)
			}
		}
		p[r] = check.Unplaced
	}
	extend(0)
	return at, best
}

// optimum is the best score that any series of moves reaches within the rules.
// It goes on from the placements nearest to the ideal one first, and can stop
// once it is there.
func optimum(j *check.Judge, s *model.State, weights model.Weights, ideal check.Placement) float64 {
	number := func(p check.Placement) (n, distance int) {
		for r, h := range p {
			if n = n*len(s.Hosts) + h; h != ideal[r] {
				distance++
			}
		}
		return n, distance
	}
	seen, waiting := map[int]bool{}, make([][]check.Placement, len(ideal)+1)
	waiting[len(ideal)] = []check.Placement{j.Start}
	best := math.Inf(1)
	for {
		near := slices.IndexFunc(waiting, func(list []check.Placement) bool { return len(list) > 0 })
		switch near {
		case -1:
			return best
		case 0:
			return j.Score(ideal, weights)
		}
		p := waiting[near][0]
		waiting[near] = waiting[near][1:]
		if score := j.Score(p, weights); score < best && j.Final(p) == nil {
			best = score
		}
		for r, from := range p {
			for to := range s.Hosts {
				p[r] = to
				n, distance := number(p)
				if p[r] = from; seen[n] || to == from {
					continue
				}
				move := model.Move{Router: s.Routers[r].Name, From: s.Hosts[from].Name, To: s.Hosts[to].Name}
				if next := slices.Clone(p); j.Step(next, []model.Move{move}, nil) == nil {
					seen[n], waiting[distance] = true, append(waiting[distance], next)
				}
			}
		}
	}
}

// supply is what a host has of each resource, less the headroom.
func supply(h *model.Host, headroom float64) [4]float64 {
	return [4]float64{float64(h.MaxRouters), float64(h.MaxRoutes), float64(h.Memory), h.Throughput * (1 - headroom)}
}

func demand(r *model.Router) [4]float64 {
	return [4]float64{1, float64(r.Routes), float64(r.Memory), r.Traffic}
}

func totalDemand(s *model.State) (total [4]float64) {
	for i := range s.Routers {
		for k, need := range demand(&s.Routers[i]) {
			total[k] += need
		}
	}
	return total
}

func cabled(s *model.State) map[string]bool {
	hosts := map[string]bool{}
	for _, r := range s.Routers {
		for _, c := range r.Cables {
			hosts[c.Host] = true
		}
	}
	return hosts
}

func sortedBy(n int, key func(int) float64) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key(a), key(b)) })
	return order
}

// firstFitDecreasing puts each router, the largest first, on the first host
// where it fits. The hosts that are on anyway come first, and then those that
// cost least for what they hold. It returns nil if that breaks a constraint.
func firstFitDecreasing(j *check.Judge, s *model.State, headroom float64) check.Placement {
	total, free := totalDemand(s), cabled(s)
	shares := func(amounts [4]float64) []float64 {
		for k := range amounts {
			amounts[k] /= total[k]
		}
		return amounts[:]
	}
	hosts := sortedBy(len(s.Hosts), func(i int) float64 {
		h := &s.Hosts[i]
		if free[h.Name] {
			return 0
		}
		return h.Price(s.Time) * h.PeakWatts / slices.Min(shares(supply(h, headroom)))
	})
	p := slices.Repeat(check.Placement{check.Unplaced}, len(s.Routers))
	for _, r := range sortedBy(len(s.Routers), func(i int) float64 { return -slices.Max(shares(demand(&s.Routers[i]))) }) {
		if !slices.ContainsFunc(hosts, func(h int) bool { p[r] = h; return j.Fits(p) == nil }) {
			return nil
		}
	}
	if j.Final(p) != nil {
		return nil
	}
	return p
}
