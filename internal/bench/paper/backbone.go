package paper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/bench/freeze"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Backbone is the migrations of Abilene's router in Chicago: section 4.6.4.
type Backbone struct {
	// Role is "core" or "edge".
	Role     string
	Prefixes int
	// Memory is what the first round of pre-copy read.
	Memory        uint64
	Freeze, Total freeze.Samples
	Traffic       Traffic
	Heard
	// The paper's mean downtime, the size of its dump, and the shortest OSPF hello
	// interval that its router survived. The labs' is 1 s.
	PaperFreeze, PaperHello time.Duration
	PaperDump               uint64
}

// Event is the failure of a distant link in the freeze of the core router.
type Event struct {
	Freeze time.Duration
	// Held counts the LSAs that were sent to the router while it was frozen.
	Held int
	// Learnt is how long after the failure the router had removed the link's route.
	Learnt time.Duration
	Heard
	// PaperLearnt is with a retransmit interval of 1 s, the paper's best.
	PaperLearnt time.Duration
}

const paperRuns = 10

func (r *run) core(ctx context.Context) error {
	if err := r.upAbilene(ctx, false); err != nil {
		return err
	}
	if err := r.backbone(ctx, Backbone{Role: "core", PaperFreeze: seconds(0.972), PaperHello: time.Second, PaperDump: 3.2e6}); err != nil {
		return err
	}
	return r.event(ctx)
}

func (r *run) edge(ctx context.Context) error {
	if err := r.upAbilene(ctx, true); err != nil {
		return err
	}
	if err := r.connect(ctx, "isp", "10.0.5"); err != nil {
		return err
	}
	prefixes := r.sample(255_000)
	r.say("five routers learn %d prefixes", len(prefixes))
	if err := r.feed(ctx, prefixes); err != nil {
		return err
	}
	if err := r.awaitPeers(ctx, prefixes); err != nil {
		return err
	}
	return r.backbone(ctx, Backbone{Role: "edge", Prefixes: len(prefixes), PaperFreeze: seconds(3.560), PaperHello: 2 * time.Second, PaperDump: 76e6})
}

// deadInterval is OSPF's in the labs: a neighbour that missed the router shows it by then.
const deadInterval = 4 * time.Second

func (r *run) backbone(ctx context.Context, b Backbone) (err error) {
	moves := func() error {
		for range cmp.Or(r.Runs, paperRuns) {
			m, err := r.migrate(ctx, nil, nil)
			if err != nil {
				return err
			}
			b.Freeze, b.Total = append(b.Freeze, m.GetFreeze().AsDuration()), append(b.Total, m.GetTotal().AsDuration())
			b.Memory = max(m.GetRounds()[0].GetBytes(), m.GetLastTransfer().GetBytes())
		}
		return rest(ctx, deadInterval)
	}
	b.Heard, _, err = r.witness(ctx, b.Role == "edge", func() error {
		traffic, err := r.under(ctx, []path{transit}, moves)
		if err == nil {
			b.Traffic = traffic[0]
		}
		return err
	})
	if err == nil {
		r.results.Backbone = append(r.results.Backbone, b)
	}
	return err
}

// event fails the link from Denver to Kansas City as soon as the daemons stop.
func (r *run) event(ctx context.Context) (err error) {
	const retransmitInterval = 5 * time.Second // FRR's, and the paper's at first
	e := Event{PaperLearnt: 2 * time.Second}
	var moved *vroomv1.Migration
	var events []probe.Event
	e.Heard, events, err = r.witness(ctx, false, func() error {
		var failure errgroup.Group
		var once sync.Once
		var err error
		moved, err = r.migrate(ctx, nil, func(m *vroomv1.Migration) {
			if len(m.GetFreezeSteps()) > 0 {
				once.Do(func() { failure.Go(func() error { return r.failLink(ctx, &e) }) })
			}
		})
		return errors.Join(err, failure.Wait(), rest(ctx, retransmitInterval+time.Second))
	})
	if err != nil {
		return err
	}
	e.Freeze = moved.GetFreeze().AsDuration()
	frozen := moved.GetStarted().AsTime().Add(moved.GetFreezeSteps()[0].GetStart().AsDuration())
	for _, seen := range events {
		if seen.Kind == probe.OSPFAdvertisement && seen.At.After(frozen) && seen.At.Before(frozen.Add(e.Freeze)) {
			e.Held++
		}
	}
	if e.Held == 0 {
		r.say("note: the freeze was over before news of the failure had reached the router")
	}
	r.results.Events = append(r.results.Events, e)
	return nil
}

func (r *run) failLink(ctx context.Context, e *Event) error {
	const subnet = "10.1.2.0/30"
	var failed time.Time
	err := r.lab.InNamespace(ctx, "r2", func() error {
		link, err := netlink.LinkByName("eth2")
		if failed = time.Now(); err != nil {
			return err
		}
		return netlink.LinkSetDown(link)
	})
	if err != nil {
		return err
	}
	return await(ctx, func() error {
		missing, err := feeder.Missing(ctx, r.lab, r.mover, []netip.Prefix{netip.MustParsePrefix(subnet)})
		if e.Learnt = time.Since(failed); err == nil && len(missing) == 0 {
			err = fmt.Errorf("%s still has a route to %s", r.mover, subnet)
		}
		return err
	})
}
