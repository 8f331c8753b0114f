package hypervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/dataplane"
)

const (
	// A dump of a changing table can miss an entry, but not the same one each time.
	verifyAttempts   = 3
	differencesShown = 5
)

// Verify reads back the data plane that f feeds, and compares it with a fresh
// reading of the namespace, not with the mirror. It passes over what changes
// while it runs. Its error names the first differences.
func (f *Feed) Verify(ctx context.Context, plane Plane) error {
	var lasting map[string]string
	for attempt := range verifyAttempts {
		found, err := f.compare(ctx, plane, attempt)
		if err != nil {
			return fmt.Errorf("verify the data plane: %w", err)
		}
		if attempt > 0 {
			maps.DeleteFunc(found, func(name, _ string) bool { return lasting[name] == "" })
		}
		if lasting = found; len(lasting) == 0 {
			return nil
		}
	}
	list := slices.Sorted(maps.Values(lasting))
	if more := len(list) - differencesShown; more > 0 {
		list = append(list[:differencesShown], fmt.Sprintf("and %d more", more))
	}
	return fmt.Errorf("the data plane differs from the control plane: %s", strings.Join(list, "; "))
}

// compare returns the differences, by a name for the key of each.
func (f *Feed) compare(ctx context.Context, plane Plane, attempt int) (map[string]string, error) {
	// The backlog of a feed that never runs is all that changes from here on.
	m := f.mirror
	watch := m.newFeed()
	defer watch.stop(errClosed)
	_, err := ask(ctx, m, func() bool { m.add(watch); return true })
	if err != nil {
		return nil, err
	}
	if err := f.Barrier(ctx); err != nil {
		return nil, err
	}
	// The two readings take about as long, so they are made side by side.
	var held map[objectKey]dataplane.Object
	var heldRoutes *targetTable
	var reading errgroup.Group
	reading.Go(func() (err error) {
		held, heldRoutes, err = readPlane(ctx, plane)
		return err
	})
	var want objects
	var routes *routeTable
	err = m.inspect(func(kernel *namespace) (err error) {
		if want, err = kernel.read(kindLink, kindNeighbour, kindNextHop, kindRules, kindDetours); err == nil {
			routes, err = kernel.readAllRoutes(attempt)
		}
		return err
	})
	if err := errors.Join(err, reading.Wait()); err != nil {
		return nil, err
	}
	wrongRoutes := compareRoutes(heldRoutes, routes)
	wrongObjects := compareObjects(held, want)

	changed, err := ask(ctx, m, func() *delta {
		watch.stop(errClosed)
		return cmp.Or(watch.backlog, newDelta())
	})
	if err != nil {
		return nil, err
	}
	found := map[string]string{}
	for key, text := range wrongRoutes {
		if _, excused := changed.routes.lookup(key); !excused {
			found[fmt.Sprint(key)] = text
		}
	}
	for key, text := range wrongObjects {
		if _, excused := changed.objects[key]; !excused {
			found[fmt.Sprint(key)] = text
		}
	}
	return found, nil
}

type targetTable = prefixTable[dataplane.Target]

func readPlane(ctx context.Context, plane Plane) (map[objectKey]dataplane.Object, *targetTable, error) {
	held, routes := map[objectKey]dataplane.Object{}, new(targetTable)
	err := plane.Dump(func(object dataplane.Object) error {
		if route, isRoute := object.(dataplane.Route); isRoute {
			routes.put(keyOf(route.Table, route.Prefix), route.Target)
		} else {
			held[planeKey(object)] = object
		}
		return ctx.Err()
	})
	return held, routes, err
}

// compareRoutes uses want up.
func compareRoutes(held *targetTable, want *routeTable) map[routeKey]string {
	route := func(k routeKey, t *dataplane.Target) dataplane.Route {
		return dataplane.Route{Prefix: k.prefix(), Table: k.table, Target: t}
	}
	wrong := map[routeKey]string{}
	for k, target := range held.all() {
		switch set := want.get(k); {
		case set == nil || set.target == nil:
			wrong[k] = difference(route(k, target), nil)
		case !sameTarget(set.target, target):
			wrong[k] = difference(route(k, target), route(k, set.target))
		}
		want.put(k, nil)
	}
	for k, set := range want.all() {
		if set != nil && set.target != nil {
			wrong[k] = difference(nil, route(k, set.target))
		}
	}
	return wrong
}

func compareObjects(held map[objectKey]dataplane.Object, want objects) map[objectKey]string {
	wrong := map[objectKey]string{}
	for k, object := range held {
		if k.kind != kindAddresses && k.kind != kindRules && want[k] == "" {
			wrong[k] = difference(object, nil)
		}
	}
	for k := range want {
		// A data plane knows nothing of interfaces that are not its ports.
		if (k.kind == kindLink || k.kind == kindNeighbour) && held[linkKey(k.id)] == nil {
			continue
		}
		for _, object := range want.translate(k) {
			if held[k] == nil || held[k].String() != object.String() {
				wrong[k] = difference(held[k], object)
			}
		}
	}
	return wrong
}

func difference(held, want dataplane.Object) string {
	switch {
	case held == nil:
		return fmt.Sprintf("it lacks %s", want)
	case want == nil:
		return fmt.Sprintf("it has a stray %s", held)
	}
	return fmt.Sprintf("it has %s instead of %s", held, want)
}

// sameTarget lets paths come in any order.
func sameTarget(a, b *dataplane.Target) bool {
	sorted := func(t dataplane.Target) *dataplane.Target {
		t.Paths = slices.SortedFunc(slices.Values(t.Paths), func(p, q dataplane.Path) int {
			return cmp.Or(cmp.Compare(p.Port, q.Port), p.Gateway.Compare(q.Gateway))
		})
		return &t
	}
	return a.Equal(b) || b != nil && sorted(*a).Equal(sorted(*b))
}
