package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet"
)

// stateFlags say which fleet a command reasons about.
type stateFlags struct {
	policyFlags
	offline bool
	traffic fleet.Traffic
}

func (f *stateFlags) register(cmd *cobra.Command) {
	f.policyFlags.register(cmd)
	f.registerSpare()
	f.flags.BoolVar(&f.offline, "offline", false, "ask no agents, and take the routers from the inventory")
	f.flags.StringVar(&f.traffic.Path, "traffic", "", "take the traffic from this `file` of matrices, and not from the routers' counters")
	f.flags.Float64Var(&f.traffic.Unit, "traffic-unit", 1, "the `bits` a second of a value of 1 in that file")
	f.flags.StringVar(&f.traffic.At, "at", "", "the `time` of the prices and the matrix, or the matrix's number (default: now, and the busiest)")
}

func (f *stateFlags) load(a *app) (*fleet.Inventory, fleet.Options, error) {
	if !(f.traffic.Unit > 0) {
		return nil, fleet.Options{}, usagef("--traffic-unit must be above 0")
	}
	return f.policyFlags.load(a)
}

// state returns the fleet as the flags describe it.
func (a *app) state(ctx context.Context, f *stateFlags) (s *fleet.State, options fleet.Options, err error) {
	inventory, options, err := f.load(a)
	if err != nil {
		return nil, options, err
	}
	if !f.offline && inventory != nil && a.choice.None() {
		fmt.Fprintln(a.stderr, "no agents are configured, so this is from the inventory alone")
		f.offline = true
	}
	if f.offline {
		s, err = inventory.State()
	} else {
		s, err = a.liveState(ctx, inventory)
	}
	if err != nil {
		return nil, options, err
	}
	s, err = a.withTraffic(s, f)
	return s, options, err
}

func (a *app) liveState(ctx context.Context, inventory *fleet.Inventory) (*fleet.State, error) {
	c, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	l, err := fleet.Open(c, inventory, fleet.Settings{Notice: a.noticeOnce()})
	if err != nil {
		return nil, err
	}
	defer l.Close()
	snapshot, err := l.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	return snapshot.State, nil
}

func (a *app) withTraffic(s *fleet.State, f *stateFlags) (*fleet.State, error) {
	s, which, err := fleet.WithTraffic(s, f.traffic)
	if err == nil && which != "" {
		fmt.Fprintf(a.stderr, "%s: %s\n", f.traffic.Path, which)
	}
	return s, err
}
