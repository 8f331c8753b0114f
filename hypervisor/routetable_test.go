package hypervisor

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"unsafe"
)

func TestRouteTableAgainstAMap(t *testing.T) {
	const keys = 20 * pageRoutes
	random := rand.New(rand.NewPCG(1, 1))
	sets := []*routeSet{nil}
	for range 3 * pageRoutes {
		sets = append(sets, new(routeSet))
	}
	var table routeTable
	model := map[routeKey]*routeSet{}
	for round := range 60 {
		// Keys come upwards, downwards or at random.
		n, step := random.IntN(keys), []int{1, keys - 1, 1031}[round%3]
		for range random.IntN(keys) {
			n = (n + step) % keys
			// A page's routes have few values, or each its own.
			k, set := keyOf(uint32(n%3), nth4(n).Dst), sets[random.IntN([]int{3, len(sets)}[round/6%2])]
			if n%2 == 0 {
				k = keyOf(k.table, nth6(n).Dst)
			}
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
		copied, before := table.clone(), maps.Clone(model)
		for k, set := range table.all() {
			if walked = append(walked, k); set != model[k] {
				t.Fatalf("round %d: %s has the wrong routes", round, k.prefix())
			}
			if round%4 == 0 && len(walked) > doomed-keys/2 && len(walked) < doomed || round == 30 {
				table.set(k, nil)
				delete(model, k)
			}
		}
		if !slices.Equal(walked, order) || table.len() != len(model) || !maps.Equal(maps.Collect(copied.all()), before) {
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
	var order []routeKey
	for k := range table.insideOut() {
		order = append(order, k)
	}
	for i, k := range order {
		for _, later := range order[i+1:] {
			if p, q := k.prefix(), later.prefix(); p.Overlaps(q) && p.Bits() <= q.Bits() {
				t.Fatalf("%s comes before %s", p, q)
			}
		}
	}
	if len(order) != table.len() {
		t.Errorf("got %d of %d routes", len(order), table.len())
	}
}

// A migration holds about four copies of a table, and the collector doubles that.
func TestTablesArePacked(t *testing.T) {
	const routes = 20000
	sets := []*routeSet{{}, {}, {}}
	var table routeTable
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(routes) {
		table.put(keyOf(1, nth4(n).Dst), sets[n%len(sets)])
	}
	size := 0
	for _, p := range table.pages {
		size += int(unsafe.Sizeof(*p)) + cap(p.entries) + 8*cap(p.values)
	}
	if size > 12*routes {
		t.Errorf("an IPv4 route takes %d bytes", size/routes)
	}
}
