package simulate

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/power"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// World is a fleet in memory, with its agents, switches and clock. Moves take no
// time in it. Its fields may be changed between the scheduler's rounds.
type World struct {
	// State has the clock, the routers and their traffic.
	State *model.State
	// A host's agent answers Boot after it is switched on, and until Shutdown
	// after it is switched off.
	Boot, Shutdown time.Duration
	Hosts          map[string]*Host
	// History has every migration.
	History []*pb.Migration
	// Losses are the hosts that went down with something on them.
	Losses []string

	mu     sync.Mutex
	stored []byte
}

// Host is a machine of a World.
type Host struct {
	// On is where its switch stands, since Switched.
	On       bool
	Switched time.Time
	Cordons  []*pb.Cordon
	// Wakes counts the times that it was switched on.
	Wakes int
}

// NewWorld returns one with all hosts on.
func NewWorld(s *model.State, boot time.Duration) *World {
	w := &World{State: s.Clone(), Boot: boot, Hosts: map[string]*Host{}}
	for _, h := range s.Hosts {
		w.Hosts[h.Name] = &Host{On: true}
	}
	for i := range w.State.Routers {
		if r := &w.State.Routers[i]; r.Home == "" {
			r.Home = r.Host
		}
	}
	return w
}

// Now is the world's time.
func (w *World) Now() time.Time { return w.State.Time }

func (w *World) answers(h *Host) bool {
	if h.On {
		return h.Switched.IsZero() || w.Now().Sub(h.Switched) >= w.Boot
	}
	return w.Now().Sub(h.Switched) < w.Shutdown
}

func (w *World) draws(h *Host) bool { return h.On || w.answers(h) }

// Powered returns the state in which the hosts that draw no power are asleep.
func (w *World) Powered() *model.State {
	s := *w.State
	s.Hosts = slices.Clone(s.Hosts)
	for i, h := range s.Hosts {
		if s.Hosts[i].Status = model.Up; !w.draws(w.Hosts[h.Name]) {
			s.Hosts[i].Status = model.Asleep
		}
	}
	return &s
}

func (w *World) facts(name string) (*pb.Facts, error) {
	h := w.Hosts[name]
	if h == nil || !w.answers(h) {
		return nil, fmt.Errorf("cannot reach %s", name)
	}
	facts := &pb.Facts{Host: &pb.Host{Name: name, Cordons: slices.Clone(h.Cordons)}}
	for _, r := range w.State.Routers {
		if r.Host == name {
			facts.Burdens = append(facts.Burdens, &pb.Burden{Description: "the router " + r.Name})
		}
		if slices.ContainsFunc(r.Cables, func(c model.Cable) bool { return c.Host == name }) {
			facts.Burdens = append(facts.Burdens, &pb.Burden{Description: "a cable of " + r.Name})
		}
	}
	return facts, nil
}

// HostFacts implements schedule.Agents.
func (w *World) HostFacts(_ context.Context, host string) (*pb.Facts, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.facts(host)
}

// Cordon implements schedule.Agents.
func (w *World) Cordon(_ context.Context, host, holder, reason string) (*pb.CordonHostResponse, error) {
	return nil, w.replaceCordon(host, holder, &pb.Cordon{Holder: holder, Reason: reason})
}

// Uncordon implements schedule.Agents.
func (w *World) Uncordon(_ context.Context, host, holder string) (*pb.UncordonHostResponse, error) {
	return nil, w.replaceCordon(host, holder)
}

func (w *World) replaceCordon(host, holder string, with ...*pb.Cordon) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, err := w.facts(host); err != nil {
		return err
	}
	h := w.Hosts[host]
	h.Cordons = append(slices.DeleteFunc(h.Cordons, func(c *pb.Cordon) bool { return c.GetHolder() == holder }), with...)
	return nil
}

// Migrations implements schedule.Agents.
func (w *World) Migrations(context.Context) ([]*pb.Migration, error) {
	return slices.Clone(w.History), nil
}

// Lock implements schedule.Fleet.
func (w *World) Lock(context.Context, string) (func(), error) { return func() {}, nil }

// Snapshot implements schedule.Fleet.
func (w *World) Snapshot(_ context.Context, asleep ...*pb.Facts) (*live.Snapshot, error) {
	s := &live.Snapshot{State: w.State.Clone(), Facts: map[string]*pb.Facts{}, Silent: map[string]error{}}
	for i := range s.State.Hosts {
		h := &s.State.Hosts[i]
		switch facts, err := w.facts(h.Name); {
		case slices.ContainsFunc(asleep, func(f *pb.Facts) bool { return f.GetHost().GetName() == h.Name }):
			h.Status = model.Asleep
		case err != nil:
			h.Status, s.Silent[h.Name] = model.Silent, err
		case len(facts.GetHost().GetCordons()) > 0:
			h.Status, s.Facts[h.Name] = model.Cordoned, facts
		default:
			h.Status, s.Facts[h.Name] = model.Up, facts
		}
	}
	return s, nil
}

// Prepare implements schedule.Fleet. No dry run is refused.
func (w *World) Prepare(_ context.Context, s *live.Snapshot, o model.Options, planner live.Planner) (*model.Plan, error) {
	return planner(s.State, o)
}

// Execute implements schedule.Fleet.
func (w *World) Execute(_ context.Context, _ *live.Snapshot, plan *model.Plan, _ model.Options) (*live.Report, error) {
	for _, m := range plan.Moves() {
		if err := w.Migrate(m); err != nil {
			return nil, err
		}
	}
	return &live.Report{Plan: plan}, nil
}

// Migrate refuses what an agent would.
func (w *World) Migrate(m model.Move) error {
	r, target := w.State.Router(m.Router), w.Hosts[m.To]
	if r.Host != m.From || !w.answers(w.Hosts[m.From]) || !w.answers(target) || len(target.Cordons) > 0 {
		return fmt.Errorf("cannot migrate %s from %s to %s", m.Router, m.From, m.To)
	}
	if r.Host, r.Moved = m.To, w.Now(); !target.On {
		w.Losses = append(w.Losses, m.To)
	}
	w.History = append(w.History, &pb.Migration{Id: fmt.Sprint("m", len(w.History)+1), Router: m.Router, From: m.From, To: m.To, Result: pb.Result_RESULT_DONE})
	return nil
}

// Change implements schedule.Store.
func (w *World) Change(_ context.Context, change func([]byte) ([]byte, error)) error {
	content, err := change(w.stored)
	if err == nil && content != nil {
		w.stored = content
	}
	return err
}

func (w *World) String() string { return "the simulation's state" }

// Switch returns a host's.
func (w *World) Switch(host string) power.Switch { return button{w, host} }

type button struct {
	*World
	host string
}

// On does nothing to a host that is still going down.
func (b button) On(context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if h := b.Hosts[b.host]; !b.draws(h) {
		h.On, h.Switched, h.Wakes = true, b.Now(), h.Wakes+1
	}
	return nil
}

func (b button) Off(context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if facts, _ := b.facts(b.host); len(facts.GetBurdens()) > 0 || b.State.Host(b.host).Transit {
		b.Losses = append(b.Losses, b.host)
	}
	if h := b.Hosts[b.host]; h.On {
		h.On, h.Switched = false, b.Now()
	}
	return nil
}

func (b button) Read(context.Context) (power.Reading, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.draws(b.Hosts[b.host]) {
		return power.On, nil
	}
	return power.Off, nil
}
