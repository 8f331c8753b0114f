package live

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/model"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Snapshot is a fleet at one instant.
type Snapshot struct {
	// State is what the agents told, with the inventory laid over it.
	State *model.State
	// Facts has the hosts that answered, and Silent the reasons of the others.
	Facts  map[string]*pb.Facts
	Silent map[string]error

	routers map[string]*pb.Router
	// slack is, by router, how many times its predicted freeze fits in its
	// budget. Prepare fills it in.
	slack map[string]int
}

func (s *Snapshot) migrating() bool {
	for _, r := range s.routers {
		if r.GetState() == stateMigrating {
			return true
		}
	}
	return false
}

const (
	stateMigrating = "migrating"
	stateRunning   = "running"
)

// sample is what the agents told when they were asked once.
type sample struct {
	at     time.Time
	facts  map[string]*pb.Facts
	silent map[string]error
	// routers has each on the host that owns it.
	routers map[string]*pb.Router
}

// sample fails only if none of the hosts answers.
func (f *Fleet) sample(ctx context.Context, hosts []string) (*sample, error) {
	if len(hosts) == 0 {
		return nil, errors.New("no host is on")
	}
	s := &sample{at: time.Now(), facts: map[string]*pb.Facts{}, silent: map[string]error{}, routers: map[string]*pb.Router{}}
	answers, err := f.client.Facts(ctx, hosts...)
	if partial, ok := errors.AsType[*client.PartialError](err); ok && len(answers) > 0 {
		for i, host := range partial.Hosts {
			s.silent[host] = partial.Unwrap()[i]
		}
	} else if err != nil {
		return nil, err
	}
	for _, facts := range answers {
		s.facts[facts.GetHost().GetName()] = facts
		for _, r := range facts.GetRouters() {
			if other := s.routers[r.GetSpec().GetName()]; other == nil || r.GetGeneration() > other.GetGeneration() {
				s.routers[r.GetSpec().GetName()] = r
			}
		}
	}
	return s, nil
}

// Snapshot asks the hosts, apart from those that the caller knows to be asleep
// and has the last facts of. Traffic is the mean since the previous snapshot if
// that is recent, and otherwise over the window. It fails if etcd is lost.
func (f *Fleet) Snapshot(ctx context.Context, asleep ...*pb.Facts) (*Snapshot, error) {
	if err := f.client.Discover(ctx); err != nil {
		return nil, fmt.Errorf("cannot plan: %w", err)
	}
	names, sleepers := f.client.HostNames(), map[string]*pb.Facts{}
	for _, facts := range asleep {
		sleepers[facts.GetHost().GetName()] = facts
	}
	before, now, err := f.measure(ctx, slices.DeleteFunc(slices.Clone(names), func(name string) bool { return sleepers[name] != nil }))
	if err != nil {
		return nil, err
	}
	for _, host := range slices.Sorted(maps.Keys(now.silent)) {
		f.notice("%v; nothing moves to or from %s", now.silent[host], host)
	}
	b := builder{before: before, now: now, asleep: sleepers, notice: f.notice}
	state, err := f.inventory.Overlay(b.state(names))
	if err != nil {
		return nil, err
	}
	return &Snapshot{State: state, Facts: now.facts, Silent: now.silent, routers: now.routers, slack: map[string]int{}}, nil
}
