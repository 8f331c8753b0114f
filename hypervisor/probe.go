package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A prober makes the kernel treat neighbours as if packets were sent to them.
type prober struct {
	due chan struct{}

	mu     sync.Mutex
	on     bool
	kernel *namespace
}

func newProber(ns netns.NsHandle) (*prober, error) {
	kernel, err := openNamespace(ns)
	if err != nil {
		return nil, err
	}
	// An entry or its link may go at any time, and the next pass tries again.
	kernel.OnError = func(*rtnl.Error) error { return nil }
	return &prober{due: make(chan struct{}, 1), kernel: kernel}, nil
}

func (p *prober) enable(on bool) {
	p.mu.Lock()
	p.on = on
	p.mu.Unlock()
	p.wake()
}

func (p *prober) wake() {
	select {
	case p.due <- struct{}{}:
	default:
	}
}

func (p *prober) run(ctx context.Context, every time.Duration, gateways func(context.Context) ([]gateway, error)) error {
	tick := time.NewTicker(every)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-p.due:
		case <-ctx.Done():
			return nil
		}
		wanted, err := gateways(ctx)
		if err == nil {
			err = p.probe(wanted)
		}
		if err != nil && !errors.Is(err, rtnl.ErrInterrupted) {
			return fmt.Errorf("probe neighbours: %w", err)
		}
	}
}

func (p *prober) probe(gateways []gateway) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.on {
		return nil
	}
	neighbours, err := p.kernel.neighbours()
	if err != nil {
		return err
	}
	use := func(g gateway, flags uint16) {
		p.kernel.Queue(unix.RTM_NEWNEIGH, flags, (&rtnl.Neighbour{Index: g.index, IP: g.ip, Flags: unix.NTF_USE}).Append(nil))
	}
	missing := map[gateway]bool{}
	for _, g := range gateways {
		missing[g] = true
	}
	for _, n := range neighbours {
		g := gateway{n.Index, n.IP}
		// NTF_USE would strip an entry of the flags that its owner gave it.
		ours := n.Flags&unix.NTF_EXT_LEARNED == 0 && n.FlagsExt == 0
		if ours && (n.State == unix.NUD_STALE || missing[g] && (n.State == unix.NUD_FAILED || n.State == unix.NUD_NONE)) {
			use(g, 0)
		}
		delete(missing, g)
	}
	for g := range missing {
		use(g, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	}
	return p.kernel.Flush()
}
