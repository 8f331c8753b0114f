package simulate

import (
	"cmp"
	"math"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
)

// leastWatts is a lower bound on the power of any placement that overloads no
// host. It keeps the hosts' capacities and drops every other constraint, and it
// takes the best case of each part on its own: the fewest hosts that could hold
// the routers, the lowest idle watts of that many, and the traffic divided at
// will among the hosts that forward it for least.
func leastWatts(s *model.State) float64 {
	needed := map[string]bool{}
	for _, r := range s.Routers {
		needed[r.Host] = needed[r.Host] || r.Pinned != ""
		for _, cable := range r.Cables {
			needed[cable.Host] = true
		}
	}
	watts, missing := forwardingWatts(s), fewestHosts(s)
	var optional []float64
	for _, h := range s.Hosts {
		if needed[h.Name] || h.Transit || h.AlwaysOn != "" {
			watts, missing = watts+h.IdleWatts, missing-1
		} else {
			optional = append(optional, h.IdleWatts)
		}
	}
	slices.Sort(optional)
	for _, idle := range optional[:max(missing, 0)] {
		watts += idle
	}
	return watts
}

// fewestHosts is how many of the largest hosts the scarcest resource fills.
func fewestHosts(s *model.State) (fewest int) {
	var need [4]float64
	for _, r := range s.Routers {
		for k, amount := range [4]float64{1, float64(r.Routes), float64(r.Memory), r.Traffic} {
			need[k] += amount
		}
	}
	for k, left := range need {
		var capacities []float64
		for _, h := range s.Hosts {
			capacities = append(capacities, cmp.Or([4]float64{float64(h.MaxRouters), float64(h.MaxRoutes), float64(h.Memory), h.Throughput}[k], math.Inf(1)))
		}
		slices.Sort(capacities)
		count := 0
		for ; left > 0 && count < len(capacities); count++ {
			left -= capacities[len(capacities)-1-count]
		}
		fewest = max(fewest, count)
	}
	return fewest
}

// forwardingWatts is the least that hosts can draw above their idle watts.
func forwardingWatts(s *model.State) (watts float64) {
	if slices.ContainsFunc(s.Hosts, func(h model.Host) bool { return h.Throughput == 0 }) {
		return 0 // Such a host's watts do not follow its traffic.
	}
	perBit := func(h model.Host) float64 { return (h.PeakWatts - h.IdleWatts) / h.Throughput }
	left := schedule.Traffic(s)
	for _, h := range slices.SortedFunc(slices.Values(s.Hosts), func(a, b model.Host) int { return cmp.Compare(perBit(a), perBit(b)) }) {
		taken := min(left, h.Throughput)
		watts, left = watts+taken*perBit(h), left-taken
	}
	return watts
}
