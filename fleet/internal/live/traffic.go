package live

import (
	"context"
	"maps"
	"slices"
	"time"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// staleSample is the age at which a mean says too little about the present.
const staleSample = 15 * time.Minute

// measure returns two samples, at least the window apart.
func (f *Fleet) measure(ctx context.Context, hosts []string) (before, now *sample, err error) {
	if before = f.previous; before != nil && time.Since(before.at) < staleSample {
		if now, err = f.sampleAfter(ctx, before, hosts); err != nil {
			return nil, nil, err
		}
		if f.previous = now; before.covers(now) {
			return before, now, nil
		}
		before = now
	} else if before, err = f.sample(ctx, hosts); err != nil {
		return nil, nil, err
	}
	// A silent host is not waited for twice.
	if now, err = f.sampleAfter(ctx, before, slices.Collect(maps.Keys(before.facts))); err != nil {
		return nil, nil, err
	}
	maps.Copy(now.silent, before.silent)
	f.previous = now
	return before, now, nil
}

func (f *Fleet) sampleAfter(ctx context.Context, earlier *sample, hosts []string) (*sample, error) {
	select {
	case <-time.After(time.Until(earlier.at.Add(f.settings.Window))):
		return f.sample(ctx, hosts)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// covers reports whether the traffic of all of a later sample's routers can be told.
func (s *sample) covers(later *sample) bool {
	for name := range later.routers {
		if _, known := rates(s, later, name); !known {
			return false
		}
	}
	return true
}

// rate is that of one port, in bits a second.
type rate struct{ in, out float64 }

// rates returns a router's by port. They are not known if it is new, or if its
// counters have started again.
func rates(before, now *sample, router string) (byPort map[string]rate, known bool) {
	was, is := before.routers[router], now.routers[router]
	if was == nil || len(was.GetCounters()) != len(is.GetCounters()) {
		return nil, false
	}
	// One host's clock leaves out how long the answers took; two hosts' may differ.
	elapsed := now.facts[is.GetHost()].GetCounted().AsTime().Sub(before.facts[was.GetHost()].GetCounted().AsTime())
	if own := now.at.Sub(before.at); was.GetHost() != is.GetHost() || elapsed <= 0 || (elapsed-own).Abs() > clockStep {
		elapsed = own
	}
	perSecond := func(from, to uint64) float64 { return float64(to-from) * 8 / elapsed.Seconds() }
	byPort = map[string]rate{}
	for i, c := range is.GetCounters() {
		old := was.GetCounters()[i]
		if restarted(old, c) {
			return nil, false
		}
		byPort[c.GetPort()] = rate{perSecond(old.GetRxBytes(), c.GetRxBytes()), perSecond(old.GetTxBytes(), c.GetTxBytes())}
	}
	return byPort, true
}

// clockStep is more than an answer can be late by, so the host's clock was set.
const clockStep = 10 * time.Second

func restarted(old, now *pb.PortCounters) bool {
	return old.GetPort() != now.GetPort() || now.GetRxBytes() < old.GetRxBytes() || now.GetTxBytes() < old.GetTxBytes()
}
