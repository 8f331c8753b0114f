package xdp

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/scratchns"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// nth is a host route that shares few nodes of the trie with the others.
func nth(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + i>>16), byte(i >> 8), byte(i), 1}), 32)
}

func change(i int, action dataplane.Action, remove bool) dataplane.Change {
	return dataplane.Change{Delete: remove, Object: dataplane.Route{Table: dataplane.TableMain, Prefix: nth(i), Target: &dataplane.Target{Action: action}}}
}

func held(t *testing.T, plane dataplane.Plane) map[netip.Prefix]dataplane.Action {
	routes := map[netip.Prefix]dataplane.Action{}
	check(t, plane.Dump(func(o dataplane.Object) error {
		if route, ok := o.(dataplane.Route); ok {
			routes[route.Prefix] = route.Target.Action
		}
		return nil
	}))
	return routes
}

func TestFullIsAnErrorAndSpoilsNothing(t *testing.T) {
	for want, limit := range map[string]struct{ routes, cells int }{
		"it holds 100 routes": {100, maxCells},
		"its FIB has reached": {Capacity, leastCells},
	} {
		t.Run(want, func(t *testing.T) {
			ns, err := scratchns.New()
			check(t, err)
			defer ns.Close()
			reopen := func() dataplane.Plane {
				plane, err := open(dataplane.Spec{Namespace: ns, Outside: ns}, limit.routes, limit.cells)
				check(t, err)
				t.Cleanup(func() { check(t, plane.Close()) })
				return plane
			}
			plane := reopen()
			var flood []dataplane.Change
			for i := range 1000 {
				flood = append(flood, change(i, dataplane.Blackhole, false))
			}
			err = plane.Apply(flood)
			fitted := len(held(t, plane))
			if !errors.Is(err, dataplane.ErrFull) || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), nth(fitted).String()) {
				t.Fatalf("after %d routes, got %v", fitted, err)
			}

			check(t, plane.Close())
			plane = reopen()
			if err := plane.Apply(flood); !errors.Is(err, dataplane.ErrFull) {
				t.Errorf("an adopted data plane has forgotten that it is full: %v", err)
			}
			// A route can still change, and one that goes makes room.
			check(t, plane.Apply([]dataplane.Change{change(0, dataplane.Prohibit, false), change(1, 0, true), change(2, 0, true), flood[fitted]}))
			routes := held(t, plane)
			if len(routes) != fitted-1 || routes[nth(0)] != dataplane.Prohibit || routes[nth(fitted)] != dataplane.Blackhole {
				t.Errorf("it holds %v", routes)
			}
		})
	}
}

func TestSmallRouterStaysSmall(t *testing.T) {
	spec, err := loadBpf()
	check(t, err)
	var maps [2]*ebpf.Map
	for i, name := range []string{"fib", "neighbours"} {
		maps[i], err = ebpf.NewMap(spec.Maps[name])
		check(t, err)
		defer maps[i].Close()
	}
	f, err := newFIB(maps[0], maps[1], Capacity, maxCells)
	check(t, err)
	defer f.Close()

	const routes, blackhole = 100, core.TargetID(dataplane.Blackhole)
	for i := range routes {
		check(t, f.PutRoute(dataplane.TableMain, nth(i), blackhole))
	}
	if size := len(f.region.Bytes); size > 64<<10 {
		t.Errorf("%d routes take %d kB", routes, size>>10)
	}
	for i := range 50_000 {
		check(t, errors.Join(f.PutRoute(dataplane.TableMain, nth(routes+i), blackhole), f.DeleteRoute(dataplane.TableMain, nth(i))))
	}
	if size := len(f.region.Bytes); size > 1<<20 || f.count != routes {
		t.Errorf("after churn, %d routes take %d kB", f.count, size>>10)
	}
}
