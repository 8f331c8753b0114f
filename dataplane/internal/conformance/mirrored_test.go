package conformance

import (
	"testing"

	dp "github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// The routes are those of BGP unnumbered with ECMP, as BIRD and as FRR write
// them. They reach the data plane through the hypervisor, and the kernel never
// announces the deletions.
func TestUnnumberedRoutesThroughTheHypervisor(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		b := newBed(t, be)
		mirror, err := hypervisor.NewMirror(b.control.ns)
		check(t, err)
		defer mirror.Close()
		feed, err := mirror.Attach(t.Context(), hypervisor.NewPlaneSink(b.plane), hypervisor.FromSnapshot)
		check(t, err)

		two, three := hostMAC(2, 9), hostMAC(3, 9)
		_, to := elsewhere(dp.IPv4)
		for _, step := range []struct {
			commands string
			shares   map[dp.MAC]float64
		}{
			{`neighbour add fe80::9 dev eth2 lladdr ` + two.String() + `
			  neighbour add fe80::9 dev eth3 lladdr ` + three.String() + `
			  route add 198.51.100.0/24 metric 32 nexthop via inet6 fe80::9 dev eth2 weight 3 nexthop via inet6 fe80::9 dev eth3`,
				map[dp.MAC]float64{two: .75, three: .25}},
			{`nexthop add id 2 via fe80::9 dev eth2
			  nexthop add id 3 via fe80::9 dev eth3
			  nexthop add id 4 group 2/3,3
			  route add 198.51.100.0/24 metric 20 nhid 4`,
				map[dp.MAC]float64{two: .25, three: .75}},
			{"nexthop del id 3", map[dp.MAC]float64{two: 1}},
			{"nexthop del id 2", map[dp.MAC]float64{two: .75, three: .25}},
		} {
			check(t, scratchns.IP(b.control.ns, step.commands))
			check(t, feed.Verify(t.Context(), b.plane))
			expectShares(t, b.gateways(flows(400, to)), step.shares)
		}
	})
}
