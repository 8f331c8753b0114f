// Package simulate replays a history of traffic through the scheduler, on a
// fleet in memory.
package simulate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	"github.com/vroom-net/vroom/fleet/internal/power"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
)

// Input is what a simulation starts from.
type Input struct {
	Config  *schedule.Config
	Options model.Options
	State   *model.State
	// Matrices have times. Each lasts until the next, and the last as long as the one before.
	Matrices []traffic.Matrix
	// Boot is how long a host takes to come up. It draws its idle watts meanwhile.
	Boot time.Duration
	Log  *slog.Logger
}

// Result compares the scheduler with leaving all as it is.
type Result struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Baseline has every host on, and every router where it began.
	Baseline  Totals `json:"baseline"`
	Scheduled Totals `json:"scheduled"`
	// BoundKWh is what no schedule can go below without overloading a host.
	BoundKWh float64 `json:"lower_bound_kwh"`
	// Saving is a share of the baseline's energy, and MostSaving that at the bound.
	Saving     float64 `json:"saving"`
	MostSaving float64 `json:"most_saving"`
	Moves      int     `json:"moves"`
	Wakes      int     `json:"wakes"`

	samples []sample
}

// Totals are the sums and the worst figures of one way to run the fleet.
type Totals struct {
	KWh  float64 `json:"kwh"`
	Cost float64 `json:"cost"`
	// HostsOn is the mean.
	HostsOn float64 `json:"hosts_on"`
	// Loads are shares of capacity.
	LinkLoad   float64   `json:"worst_link_load"`
	Link       string    `json:"worst_link,omitempty"`
	LinkLoadAt time.Time `json:"worst_link_load_at,omitzero"`
	// HostLoad is that of a host's throughput.
	HostLoad  float64 `json:"worst_host_load"`
	StretchMS float64 `json:"worst_stretch_ms"`
	// BrokenMS is the time for which a constraint was broken, or over half of a headroom taken.
	BrokenMS int64 `json:"broken_ms"`
}

// sample holds from its time until the next one's.
type sample struct {
	at                  time.Time
	consolidated        bool
	traffic, bound      float64
	baseline, scheduled reading
}

// reading is a fleet at one instant.
type reading struct {
	watts, costPerHour, linkLoad, hostLoad, stretchMS float64
	hostsOn                                           int
	link                                              string
	broken                                            bool
}

// simulation is one run.
type simulation struct {
	Input
	world     *World
	scheduler *schedule.Scheduler
	result    Result
}

// Run replays the matrices.
func Run(ctx context.Context, in Input) (*Result, error) {
	last := len(in.Matrices) - 1
	if last < 1 {
		return nil, errors.New("a simulation needs at least two matrices of traffic")
	}
	if i := slices.IndexFunc(in.State.Hosts, func(h model.Host) bool { return h.PeakWatts == 0 }); i >= 0 {
		return nil, fmt.Errorf("a simulation needs the watts of %s; give it idle_watts and peak_watts in the inventory", in.State.Hosts[i].Name)
	}
	zone := in.State.Time.Location()
	s := &simulation{Input: in, world: NewWorld(in.State, in.Boot)}
	s.scheduler = &schedule.Scheduler{
		Config: in.Config, Options: in.Options, Fleet: s.world, Agents: s.world, Switch: s.switchOf, Store: s.world, Now: s.world.Now,
		Log: slog.New(clocked{in.Log.Handler(), s.world}),
	}
	r := &s.result
	r.From, r.To = in.Matrices[0].Time.In(zone), in.Matrices[last].Time.Add(in.Matrices[last].Time.Sub(in.Matrices[last-1].Time)).In(zone)
	round := r.From
	for i, m := range in.Matrices {
		end := r.To
		if i < last {
			end = in.Matrices[i+1].Time.In(zone)
		}
		var err error
		if round, err = s.replay(ctx, m, round, end); err != nil {
			return nil, err
		}
	}
	if len(s.world.Losses) > 0 {
		return nil, fmt.Errorf("the scheduler switched %s off while it was needed; this is a fault in vroom", s.world.Losses[0])
	}
	s.sum()
	return r, nil
}

// switchOf lets a file without power try what switching every host would give.
func (s *simulation) switchOf(host string) power.Switch {
	if config := s.Config.Power.Config; config.For(host) == nil && (config.Method != power.Method{} || len(config.Hosts) > 0) {
		return nil
	}
	return s.world.Switch(host)
}

// idleRounds is how often the scheduler looks while the traffic stays the same.
const idleRounds = 5 * time.Minute

// replay runs the rounds that fall in one matrix's time, and returns the time of the next.
func (s *simulation) replay(ctx context.Context, m traffic.Matrix, round, end time.Time) (time.Time, error) {
	baseline, err := traffic.Apply(s.State, m)
	if err != nil {
		return round, err
	}
	if s.world.State, err = traffic.Apply(s.world.State, m); err != nil {
		return round, err
	}
	for err = s.measure(ctx, baseline); err == nil && round.Before(end); err = s.measure(ctx, baseline) {
		s.world.State.Time = round
		busy, err := s.scheduler.Round(ctx)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return round, err
		}
		// While nothing changes, a round would decide as the last. The scheduler
		// learns of new traffic an interval late, as it does from the counters.
		paced := *s.Config
		if left := end.Sub(round); !busy && left <= idleRounds {
			paced.Interval += left
		} else if !busy {
			paced.Interval = max(paced.Interval, idleRounds)
		}
		round = round.Add(paced.Wait(round, busy))
	}
	return round, err
}

func (s *simulation) measure(ctx context.Context, baseline *model.State) (err error) {
	state, err := schedule.Read(ctx, s.world)
	if err != nil {
		return err
	}
	baseline.Time = s.world.Now()
	now := sample{at: s.world.Now(), consolidated: state.Phase == schedule.Consolidated, traffic: schedule.Traffic(baseline), bound: leastWatts(baseline)}
	if now.baseline, err = read(baseline, s.Options); err != nil {
		return err
	}
	now.scheduled, err = read(s.world.Powered(), s.Options)
	s.result.samples = append(s.result.samples, now)
	return err
}

func read(s *model.State, o model.Options) (reading, error) {
	sum, err := place.Evaluate(s, o)
	r := reading{watts: sum.Watts, costPerHour: sum.CostPerHour, stretchMS: sum.StretchMS, hostsOn: sum.HostsOn, broken: len(sum.Violations) > 0}
	for _, link := range sum.Links {
		if link.Load > r.linkLoad {
			r.linkLoad, r.link = link.Load, link.Name
		}
	}
	carried := map[string]float64{}
	for _, router := range s.Routers {
		carried[router.Host] += router.Traffic
	}
	for _, h := range s.Hosts {
		if h.Throughput > 0 {
			r.hostLoad = max(r.hostLoad, carried[h.Name]/h.Throughput)
		}
	}
	return r, err
}

func (s *simulation) sum() {
	r := &s.result
	for i, now := range r.samples {
		until := r.To
		if i+1 < len(r.samples) {
			until = r.samples[i+1].at
		}
		r.Baseline.add(now.baseline, now.at, until, r.To.Sub(r.From))
		r.Scheduled.add(now.scheduled, now.at, until, r.To.Sub(r.From))
		r.BoundKWh += now.bound / 1000 * until.Sub(now.at).Hours()
	}
	if r.Baseline.KWh > 0 {
		r.Saving, r.MostSaving = 1-r.Scheduled.KWh/r.Baseline.KWh, 1-r.BoundKWh/r.Baseline.KWh
	}
	r.Moves = len(s.world.History)
	for _, h := range s.world.Hosts {
		r.Wakes += h.Wakes
	}
}

func (t *Totals) add(now reading, from, to time.Time, whole time.Duration) {
	d := to.Sub(from)
	t.KWh += now.watts / 1000 * d.Hours()
	t.Cost += now.costPerHour * d.Hours()
	t.HostsOn += float64(now.hostsOn) * d.Hours() / whole.Hours()
	t.HostLoad, t.StretchMS = max(t.HostLoad, now.hostLoad), max(t.StretchMS, now.stretchMS)
	if now.linkLoad > t.LinkLoad {
		t.LinkLoad, t.Link, t.LinkLoadAt = now.linkLoad, now.link, from
	}
	if now.broken {
		t.BrokenMS += d.Milliseconds()
	}
}

// clocked stamps the log with the world's time.
type clocked struct {
	slog.Handler
	world *World
}

func (c clocked) Handle(ctx context.Context, record slog.Record) error {
	record.Time = c.world.Now()
	return c.Handler.Handle(ctx, record)
}
