//go:build soak

package labs

import (
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestAbilene(t *testing.T) {
	start := time.Now()
	b := bed.Up(t, "abilene-edge", lab.Options{})
	t.Logf("up after %v", time.Since(start))
	pc1, pc6 := witness.End{Node: "pc1", Addr: "10.0.1.2"}, witness.End{Node: "pc6", Addr: "10.0.6.2"}
	pc8, pc10 := witness.End{Node: "pc8", Addr: "10.0.8.2"}, witness.End{Node: "pc10", Addr: "10.0.10.2"}
	plan := witness.Plan{
		Paths: []witness.Path{{A: pc1, B: pc6, Rate: 1000}, {A: pc6, B: pc8, Rate: 100}, {A: pc8, B: pc10, Rate: 100}, {A: pc10, B: pc1, Rate: 100}},
		// New York has two OSPF neighbours, and four in BGP.
		Neighbours: map[string]int{"r4": 3, "r6": 6},
	}
	witness.Converge(b, witness.Plan{Paths: plan.Paths})
	t.Logf("probes pass after %v", time.Since(start))
	witness.Converge(b, plan)
	t.Logf("settled after %v", time.Since(start))

	config := bgpfeed.Config{AS: 65002, NextHop4: netip.MustParseAddr("10.0.5.2"), HoldTime: time.Minute}
	isp, err := bgpfeed.Connect(b.Context(), config, func() (conn net.Conn, err error) {
		err = b.Namespace("isp")(func() (err error) {
			conn, err = net.Dial("tcp4", "10.0.5.1:179")
			return err
		})
		return conn, err
	})
	b.Must(err)
	defer isp.Close()
	b.Must(isp.Announce(netip.MustParsePrefix("198.51.100.0/24")))
	b.Sh("r1", "until ip route show 198.51.100.0/24 | grep -q bgp; do sleep 0.1; done")

	validate.Unnoticed(b, plan, validate.Steady, func(*witness.Witness) { b.Move("r5", "h12") })
	b.Must(isp.Err())
}

func TestGEANT(t *testing.T) {
	const file = "../../../shared/data/topologies/sndlib-geant.gml"
	if _, err := os.Stat(file); err != nil {
		t.Skipf("%s is absent", file)
	}
	start := time.Now()
	b := bed.Up(t, file, lab.Options{})
	t.Logf("up after %v", time.Since(start))
	// Frankfurt has the most links.
	plan := witness.Plan{Paths: []witness.Path{acrossGraph}, Neighbours: map[string]int{"de1-de": 8}}
	witness.Converge(b, plan)
	b.Sh("de1-de", "until [ $(ip route show root 10.255.0.0/24 proto ospf | grep -c ^10) = 21 ]; do sleep 0.1; done")
	t.Logf("converged after %v", time.Since(start))
	// The third router on the probes' way moves.
	hop := b.Sh("pc1", "traceroute -n -q 1 -f 3 -m 3 10.0.2.2 | awk 'END { print $2 }'")
	validate.Unnoticed(b, plan, validate.Steady, func(*witness.Witness) { b.Move(routerWith(b, hop), "h8") })
}

func routerWith(b *bed.Bed, address string) string {
	b.T.Helper()
	routers, err := b.Lab.Client().Routers(b.Context())
	b.Must(err)
	for _, r := range routers {
		for _, port := range r.GetSpec().GetPorts() {
			if port.GetAddresses()[0] == address+"/30" {
				return r.GetSpec().GetName()
			}
		}
	}
	b.T.Fatalf("no router has %q", address)
	return ""
}

var acrossGraph = witness.Path{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 1000}
