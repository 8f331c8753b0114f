package paper

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/probe"
)

// Traffic is what became of the probes of a path, in both directions together.
type Traffic struct {
	Sent, Lost uint64
	// PerSecond is how many were really sent each way.
	PerSecond float64
	// The delays are one way, and include the generator's own batches.
	MeanDelay, MaxDelay time.Duration
}

// path carries probes both ways between two plain nodes.
type path struct {
	a, b       end
	rate, size int
}

type end struct{ node, address string }

// pc is a plain node as the labs number them.
func pc(n int) end { return end{fmt.Sprint("pc", n), fmt.Sprintf("10.0.%d.2", n)} }

func (r *run) endpoint(ctx context.Context, e end) probe.Endpoint {
	return probe.Endpoint{In: func(f func() error) error { return r.lab.InNamespace(ctx, e.node, f) }, Addr: netip.MustParseAddr(e.address)}
}

func (r *run) reach(ctx context.Context, p path) error {
	ctx, cancel := context.WithTimeout(ctx, feeder.Patience)
	defer cancel()
	return probe.Reach(ctx, r.endpoint(ctx, p.a), r.endpoint(ctx, p.b))
}

// under does work while the paths carry probes.
func (r *run) under(ctx context.Context, paths []path, work func() error) (_ []Traffic, err error) {
	var flows []*probe.Flow
	start := func(from, to end, p path) {
		if err != nil {
			return
		}
		var flow *probe.Flow
		if flow, err = probe.StartFlow(probe.FlowSpec{From: r.endpoint(ctx, from), To: r.endpoint(ctx, to), Rate: p.rate, Size: p.size}); err == nil {
			flows = append(flows, flow)
		}
	}
	for _, p := range paths {
		if err := r.reach(ctx, p); err != nil {
			return nil, err
		}
	}
	for _, p := range paths {
		start(p.a, p.b, p)
		start(p.b, p.a, p)
	}
	if err == nil {
		err = work()
	}
	traffic := make([]Traffic, len(paths))
	for i, flow := range flows {
		result, errStop := flow.Stop()
		if err = errors.Join(err, errStop); result.Overflowed > 0 {
			err = errors.Join(err, fmt.Errorf("this machine was too busy to receive %d probes", result.Overflowed))
		} else if result.Lost == result.Sent {
			err = errors.Join(err, fmt.Errorf("no probe got through: %v", result))
		}
		t := &traffic[i/2]
		t.Sent, t.Lost, t.MaxDelay = t.Sent+result.Sent, t.Lost+result.Lost, max(t.MaxDelay, result.MaxDelay)
		t.PerSecond += float64(result.Sent) / result.Duration.Seconds() / 2
		t.MeanDelay += result.MeanDelay / 2
	}
	return traffic, err
}

func rest(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
