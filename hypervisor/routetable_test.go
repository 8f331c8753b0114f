package hypervisor

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestRouteTableAgainstAMap(t *testing.T) {
	const keys = 20 * pageRoutes
	random := rand.New(rand.NewPCG(1, 1))
	sets := []*routeSet{nil, {}, {}}
	var table routeTable
	model := map[routeKey]*routeSet{}
	for round := range 60 {
		// Keys come upwards, downwards or at random.
		n, step := random.IntN(keys), []int{1, keys - 1, 1031}[round%3]
		for range random.IntN(keys) {
			n = (n + step) % keys
			k, set := keyOf(uint32(n%2), nth4(n).Dst), sets[random.IntN(len(sets))]
			want, held := model[k]
			if got, found := table.lookup(k); got != want || found != held {
				t.Fatalf("round %d: %s is found %t, and held %t", round, k.prefix(), found, held)
			}
			if table.put(k, set); round%2 == 0 || set != nil {
				model[k] = set
			} else {
				table.set(k, nil)
				delete(model, k)
			}
		}

		// Some walks delete whole pages as they go.
		order, doomed := slices.SortedFunc(maps.Keys(model), routeKey.compare), random.IntN(keys)
		var walked []routeKey
		for k, set := range table.all() {
			if walked = append(walked, k); set != model[k] {
				t.Fatalf("round %d: %s has the wrong routes", round, k.prefix())
			}
			if round%4 == 0 && len(walked) > doomed-keys/2 && len(walked) < doomed || round == 30 {
				table.set(k, nil)
				delete(model, k)
			}
		}
		if !slices.Equal(walked, order) || table.len() != len(model) || len(table.list()) != len(model) {
			t.Fatalf("round %d: walked %d of %d keys, and %d of %d are left", round, len(walked), len(order), table.len(), len(model))
		}
	}
}

func TestNoRouteComesBeforeOneThatItCovers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var table routeTable
	for range 500 {
		table.put(keyOf(1, netip.PrefixFrom(nth4(random.IntN(512)).Dst.Addr(), 15+random.IntN(10)).Masked()), nil)
	}
	order := slices.Collect(insideOut(table.list()))
	for i, c := range order {
		for _, later := range order[i+1:] {
			if p, q := c.key.prefix(), later.key.prefix(); p.Overlaps(q) && p.Bits() <= q.Bits() {
				t.Fatalf("%s comes before %s", p, q)
			}
		}
	}
	if len(order) != table.len() {
		t.Errorf("got %d of %d routes", len(order), table.len())
	}
}
