package fib

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/bench/rig"
)

const (
	changes  = 1000
	patience = 10 * time.Second
)

// watched is a data plane that tells when it has applied the awaited route.
type watched struct {
	dataplane.Plane
	awaited atomic.Pointer[netip.Prefix]
	applied chan time.Time
}

func (w *watched) Apply(changes []dataplane.Change) error {
	err := w.Plane.Apply(changes)
	if awaited := w.awaited.Load(); awaited != nil {
		for _, c := range changes {
			if route, ok := c.Object.(dataplane.Route); ok && route.Prefix == *awaited && w.awaited.CompareAndSwap(awaited, nil) {
				w.applied <- time.Now()
			}
		}
	}
	return err
}

// timeChanges gives routes from all over each table another gateway, and then
// their own again. The subjects take turns, so that a busy moment costs them all
// alike.
func timeChanges(ctx context.Context, subjects []*subject) error {
	random := rand.New(rand.NewPCG(1, 1))
	times := make([][]time.Duration, len(subjects))
	for range changes {
		for i, s := range subjects {
			n := random.IntN(len(s.table))
			took, err := s.change(ctx, s.table[n], n+1)
			if err == nil {
				_, err = s.change(ctx, s.table[n], n)
			}
			if err != nil {
				return err
			}
			times[i] = append(times[i], took)
		}
	}
	for i, s := range subjects {
		s.Change = rig.Median(times[i])
	}
	return nil
}

func (s *subject) change(ctx context.Context, prefix netip.Prefix, gateway int) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s.plane.awaited.Store(&prefix)
	start := time.Now()
	if err := s.router.Put(gateway, prefix); err != nil {
		return 0, err
	}
	select {
	case applied := <-s.plane.applied:
		return applied.Sub(start), nil
	case <-ctx.Done():
		return 0, fmt.Errorf("wait for %s to reach the %s data plane: %w", prefix, s.Dataplane, context.Cause(ctx))
	}
}
