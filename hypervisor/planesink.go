package hypervisor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/vroom-net/vroom/dataplane"
)

// A Plane is the part of a [dataplane.Plane] that the hypervisor uses.
type Plane interface {
	Apply(changes []dataplane.Change) error
	Dump(visit func(dataplane.Object) error) error
}

// planeBatch bounds the memory that a large round takes, and the wait for a
// feed to let go.
const planeBatch = 4096

type planeSink struct {
	plane Plane

	mu      sync.Mutex
	objects objects
	// What the plane was told of each object, or was found to hold.
	held   map[objectKey][]dataplane.Object
	batch  []dataplane.Change
	failed error
}

// NewPlaneSink returns the sink of a local data plane. It keeps no routes in
// memory. Make one for each data plane, and pass it from feed to feed: a feed
// that starts [FromNow] can delete only the neighbours that the sink knows of.
func NewPlaneSink(plane Plane) Sink {
	return &planeSink{plane: plane, objects: objects{}, held: map[objectKey][]dataplane.Object{}}
}

// apply makes before it breaks, so that no packet misses a prefix that it finds
// both before and after the round.
func (s *planeSink) apply(ctx context.Context, r *round) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failed = nil
	changes := maps.Clone(r.objects)
	if r.allRoutes {
		if err := s.reconcile(r); err != nil {
			return fmt.Errorf("read the data plane: %w", err)
		}
	}
	if r.allObjects {
		clear(s.objects)
		for k := range s.held {
			changes[k] = r.objects[k]
		}
	}
	gone := s.putObjects(changes)

	// A covering prefix comes after those inside it and goes before them, so
	// that it never takes their packets for a moment.
	for k, set := range r.routes.insideOut() {
		if set != nil && set.target != nil && ctx.Err() == nil {
			s.add(dataplane.Route{Prefix: k.prefix(), Table: k.table, Target: set.target}, false)
		}
	}
	for k, set := range r.routes.all() {
		if (set == nil || set.target == nil) && ctx.Err() == nil {
			s.add(dataplane.Route{Prefix: k.prefix(), Table: k.table}, true)
		}
	}
	if ctx.Err() != nil {
		s.flush()
		return context.Cause(ctx)
	}
	s.putRules(changes)
	for _, object := range slices.Backward(gone) {
		s.add(object, true)
	}
	s.flush()
	return s.failed
}

// reconcile reads the plane, and leaves the round with the changes to routes that
// it needs.
func (s *planeSink) reconcile(r *round) error {
	clear(s.held)
	var right routeTable
	trusted := true
	err := s.plane.Dump(func(object dataplane.Object) error {
		route, isRoute := object.(dataplane.Route)
		if !isRoute {
			k := planeKey(object)
			s.held[k] = append(s.held[k], object)
			// Routes may go with a next hop that must be deleted first.
			trusted = trusted && !mustGoFirst(object, r.objects.translate(k))
			return nil
		}
		key := keyOf(route.Table, route.Prefix)
		if set := r.routes.get(key); set == nil {
			r.routes.put(key, nil)
		} else if set.target.Equal(route.Target) {
			right.put(key, nil)
		}
		return nil
	})
	if trusted {
		for key := range right.all() {
			r.routes.set(key, nil)
		}
	}
	return err
}

// mustGoFirst reports whether an id has been given to a next hop of another
// sort, which cannot simply replace the old one.
func mustGoFirst(old dataplane.Object, next []dataplane.Object) bool {
	a, isNextHop := old.(dataplane.NextHop)
	if !isNextHop || len(next) == 0 {
		return false
	}
	b, _ := next[0].(dataplane.NextHop)
	return a.Family != b.Family
}

// putObjects puts all but rules. It returns the objects that are to be deleted
// once the routes have let go of them, last first.
func (s *planeSink) putObjects(changes objects) (gone []dataplane.Object) {
	for k, v := range changes {
		s.objects.set(k, v)
	}
	var groups []dataplane.Object
	for _, k := range changes.ordered() {
		if k.kind == kindRules {
			continue
		}
		next := s.objects.translate(k)
		for _, old := range s.held[k] {
			h, _ := old.(dataplane.NextHop)
			switch {
			case mustGoFirst(old, next):
				s.add(old, true)
			case len(next) == 0 && len(h.Members) > 0:
				groups = append(groups, old)
			case len(next) == 0 || k.kind == kindAddresses && !slices.Contains(next, old):
				gone = append(gone, old)
			}
		}
		for _, object := range next {
			s.add(object, false)
		}
		if s.held[k] = next; len(next) == 0 {
			delete(s.held, k)
		}
	}
	return append(gone, groups...)
}

// putRules comes after the routes, so that no rule leads to a table that is
// still empty. Rules change with the links that they name, and with detours.
func (s *planeSink) putRules(changes objects) {
	links := false
	for k := range changes {
		links = links || k.kind == kindLink || k.kind == kindDetours
	}
	for _, af := range families {
		if _, changed := changes[rulesKey(af)]; changed || links && s.objects[rulesKey(af)] != "" {
			s.add(s.objects.rules(af), false)
		}
	}
}

func (s *planeSink) add(object dataplane.Object, deleted bool) {
	if s.batch = append(s.batch, dataplane.Change{Object: object, Delete: deleted}); len(s.batch) == planeBatch {
		s.flush()
	}
}

func (s *planeSink) flush() {
	if len(s.batch) == 0 {
		return
	}
	if err := s.plane.Apply(s.batch); err != nil && s.failed == nil {
		s.failed = fmt.Errorf("update the data plane: %w", err)
	}
	clear(s.batch)
	s.batch = s.batch[:0]
}
