package fib

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/bench/rig"
)

// bed lasts for one run.
type bed struct {
	rig.Rig
	say func(format string, args ...any)
	// outside has the other end of every link.
	outside netns.NsHandle
	names   int
}

func (b *bed) name() string {
	b.names++
	return fmt.Sprint("r", b.names)
}

func (b *bed) measure(ctx context.Context, tables [][]netip.Prefix) (results []Result, err error) {
	if b.outside, err = b.Namespace(); err != nil {
		return nil, err
	}
	routers, baselines := make([]*rig.Router, len(tables)), make([]time.Duration, len(tables))
	for i, table := range tables {
		b.say("RouteAdd, %d prefixes", len(table))
		if baselines[i], err = b.routeAdd(ctx, table); err != nil {
			return nil, err
		}
		if routers[i], err = b.Router(b.outside, b.name(), table); err != nil {
			return nil, err
		}
	}
	for _, backend := range rig.Backends {
		subjects := make([]*subject, len(tables))
		for i, table := range tables {
			b.say("%s, %d prefixes", backend.Name, len(table))
			s := &subject{router: routers[i], table: table, Result: Result{Dataplane: backend.Name, Prefixes: len(table), Baseline: baselines[i]}}
			if err := b.install(ctx, backend, s); err != nil {
				return nil, err
			}
			if err := b.clone(ctx, backend, s); err != nil {
				return nil, err
			}
			subjects[i] = s
		}
		if err := timeChanges(ctx, subjects); err != nil {
			return nil, err
		}
		for _, s := range subjects {
			if err := errors.Join(s.feed.Verify(ctx, s.plane), s.mirror.Close(), s.plane.Close()); err != nil {
				return nil, err
			}
			results = append(results, s.Result)
		}
	}
	return results, nil
}

// A subject is a router that drives a data plane.
type subject struct {
	Result
	table  []netip.Prefix
	router *rig.Router
	mirror *hypervisor.Mirror
	feed   *hypervisor.Feed
	plane  *watched
}

func (b *bed) routeAdd(ctx context.Context, table []netip.Prefix) (time.Duration, error) {
	router, err := b.Router(b.outside, b.name(), nil)
	if err != nil {
		return 0, err
	}
	handle, err := netlink.NewHandleAt(router.Namespace, unix.NETLINK_ROUTE)
	if err != nil {
		return 0, err
	}
	defer handle.Close()
	start := time.Now()
	for i, p := range table {
		err := handle.RouteAdd(&netlink.Route{
			Dst: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())},
			Gw:  rig.Gateway(p, i).AsSlice(), LinkIndex: int(rig.Ports[rig.Out].Index), Priority: rig.Metric,
		})
		if err != nil {
			return 0, fmt.Errorf("add a route to %s: %w", p, err)
		}
		if ctx.Err() != nil {
			return 0, context.Cause(ctx)
		}
	}
	return time.Since(start), nil
}

func (b *bed) install(ctx context.Context, backend rig.Backend, s *subject) error {
	plane, _, err := b.Plane(backend, b.outside, b.name())
	if err != nil {
		return err
	}
	s.plane = &watched{Plane: plane, applied: make(chan time.Time, 1)}
	s.Heap, s.Peak, err = memoryOf(func() (err error) {
		if s.mirror, err = b.Mirror(ctx, s.router); err != nil {
			return err
		}
		start := time.Now()
		s.feed, err = rig.Fill(ctx, s.mirror, hypervisor.NewPlaneSink(s.plane))
		s.Install = time.Since(start)
		return err
	})
	return err
}
