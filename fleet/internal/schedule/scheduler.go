// Package schedule packs routers onto few hosts while traffic is low, switches
// the others off, and undoes both in time.
//
// It works in rounds. Each reads the stored state and the fleet, and takes one
// step, so a round that is cut short anywhere is made good by the next, on this
// machine or another. A simulation runs the same rounds on a fleet of its own.
package schedule

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/power"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Fleet is what the scheduler needs of a live.Fleet.
type Fleet interface {
	Lock(ctx context.Context, purpose string) (unlock func(), err error)
	Snapshot(ctx context.Context, asleep ...*pb.Facts) (*live.Snapshot, error)
	Prepare(ctx context.Context, s *live.Snapshot, o model.Options, planner live.Planner) (*model.Plan, error)
	Execute(ctx context.Context, s *live.Snapshot, plan *model.Plan, o model.Options) (*live.Report, error)
}

// Agents is what it needs of a client.Client.
type Agents interface {
	HostFacts(ctx context.Context, host string) (*pb.Facts, error)
	Cordon(ctx context.Context, host, holder, reason string) (*pb.CordonHostResponse, error)
	Uncordon(ctx context.Context, host, holder string) (*pb.UncordonHostResponse, error)
	Migrations(ctx context.Context) ([]*pb.Migration, error)
}

// Scheduler is one term of a leader. Set all its exported fields.
type Scheduler struct {
	Config  *Config
	Options model.Options
	Fleet   Fleet
	Agents  Agents
	// Switch returns nil for a host that has none.
	Switch func(host string) power.Switch
	Store  Store
	Now    func() time.Time
	Log    *slog.Logger
	// Addresses are those of its own machine, which it must not switch off.
	Addresses []string

	// What follows is lost in a restart, which costs some waiting or a repeat.

	// lowSince is when the traffic fell below the threshold.
	lowSince time.Time
	// unheardSince is when a host with an unjudged move fell silent.
	unheardSince time.Time
	// calmUntil puts off a search, with its dry runs, that has just found no move.
	calmUntil time.Time
	// refused has the reasons of this phase's refused dry runs, by router and target.
	refused map[model.Move]string

	// mu guards the rest, as hosts are switched side by side.
	mu    sync.Mutex
	state *State
	// switchedOn has the time of each host's last request.
	switchedOn map[string]time.Time
	// said has the warnings of this round, and saidBefore those of the last.
	said, saidBefore map[string]bool
}

// lockWait is short, since the hosts must be tended while another plan holds the lock.
const lockWait = 5 * time.Second

// Round takes one step. busy says that the next should follow soon.
func (s *Scheduler) Round(ctx context.Context) (busy bool, err error) {
	s.said, s.saidBefore = map[string]bool{}, s.said
	if s.switchedOn == nil {
		s.switchedOn = map[string]time.Time{}
	}
	if s.state, err = Read(ctx, s.Store); err != nil {
		return false, err
	}
	// These need no plan, so neither the lock nor a fault in planning can keep
	// the hosts from coming back.
	for _, step := range []func(context.Context) error{s.judge, s.followTimetable, s.tendHosts} {
		if err := step(ctx); err != nil {
			return false, err
		}
	}
	if halt := s.state.Halt; halt != nil {
		s.warn(`halted until "vroom scheduler resume"`, "reason", halt.Reason)
	}
	if s.state.Unjudged != nil {
		return true, nil
	}
	waiting, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	unlock, err := s.Fleet.Lock(waiting, "schedule")
	if err != nil && waiting.Err() != nil {
		return true, ctx.Err()
	} else if err != nil {
		return false, err
	}
	defer unlock()
	view, err := s.observe(ctx)
	if err != nil {
		return false, err
	}
	acted, err := s.act(ctx, view)
	return acted || s.state.any(Announced, Stopping, Starting), err
}

func (s *Scheduler) act(ctx context.Context, view *live.Snapshot) (acted bool, err error) {
	if s.state.Halt != nil {
		return false, nil
	}
	before := s.state.Phase
	if err := s.followLoad(ctx, view.State); err != nil || s.state.Phase != before {
		return true, err
	}
	switch s.state.Phase {
	case Consolidated:
		return s.consolidate(ctx, view)
	case Spreading:
		return s.spread(ctx, view)
	}
	return false, nil
}

// change stores a change. With etcd it fails unless this scheduler still leads.
func (s *Scheduler) change(ctx context.Context, change func(*State)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	state, err := update(ctx, s.Store, change)
	if err == nil {
		s.state = state
	}
	return err
}

// warn logs what the last round has not logged already.
func (s *Scheduler) warn(message string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := fmt.Sprint(message, args)
	if !s.said[key] && !s.saidBefore[key] {
		s.Log.Warn(message, args...)
	}
	s.said[key] = true
}
