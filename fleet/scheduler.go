package fleet

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/fleet/internal/simulate"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
)

// Schedule is a scheduler's file, with the policy that its plans follow.
// docs/scheduler.md describes it.
type Schedule struct {
	config    *schedule.Config
	inventory *Inventory
	options   Options
}

// LoadSchedule reads a scheduler's file. The inventory may be nil.
func LoadSchedule(path string, inventory *Inventory, o Options) (*Schedule, error) {
	config, err := schedule.LoadConfig(path, inventory.Zone())
	if err != nil {
		return nil, err
	}
	return &Schedule{config, inventory, o}, nil
}

// Scheduler is a handle on what the schedulers of a fleet share.
type Scheduler struct {
	seat schedule.Seat
	etcd *etcd.Conn
}

// OpenScheduler finds that in the configuration's etcd, or else in the folder.
func OpenScheduler(config client.Config, stateDir string) (*Scheduler, error) {
	e := config.Etcd
	if len(e.Endpoints) == 0 {
		return &Scheduler{seat: schedule.Folder(stateDir)}, nil
	}
	conn, err := etcd.Dial(etcd.Config{Endpoints: e.Endpoints, Prefix: e.Prefix, TLS: pki.Files(e.TLS)})
	if err != nil {
		return nil, err
	}
	return &Scheduler{schedule.InEtcd(conn), conn}, nil
}

// Close drops the connection to etcd.
func (s *Scheduler) Close() {
	if s.etcd != nil {
		_ = s.etcd.Close() // it reports its own cancellation
	}
}

// Run follows the schedule whenever this process leads, until ctx ends. It takes
// the limits on migrations from the settings, and tells the log of all it does.
func (s *Scheduler) Run(ctx context.Context, c *client.Client, what *Schedule, moves Settings, log *slog.Logger) error {
	service := schedule.Service{Config: what.config, Client: c, Inventory: what.inventory, Options: what.options, Seat: s.seat, Moves: moves, Log: log}
	return service.Run(ctx)
}

// SchedulerStatus is what the leader is doing, or was doing last.
type SchedulerStatus = schedule.Status

// Status needs no scheduler to be running, and nor do Pause and Resume.
func (s *Scheduler) Status(ctx context.Context) (*SchedulerStatus, error) {
	return schedule.ReadStatus(ctx, s.seat)
}

// Pause has the leader switch the hosts on, and do nothing else until Resume.
func (s *Scheduler) Pause(ctx context.Context, reason string) error {
	return schedule.Pause(ctx, s.seat, reason)
}

// Resume clears a pause or a halt. It returns the reason for that, if there was one.
func (s *Scheduler) Resume(ctx context.Context) (reason string, err error) {
	was, err := schedule.Resume(ctx, s.seat)
	if err != nil || was == nil {
		return "", err
	}
	return was.Reason, nil
}

// History is a file of traffic matrices.
type History struct {
	Path string
	// Unit is the bits a second of a value of 1. Zero stands for 1.
	Unit float64
	// Start and Step time the matrices of a file without times. Step is five
	// minutes if it is zero.
	Start string
	Step  time.Duration
}

// Simulation is what a schedule would have done with a history.
type Simulation = simulate.Result

// Simulate replays a history on a fleet whose hosts take that long to boot.
func (s *Schedule) Simulate(ctx context.Context, state *State, h History, boot time.Duration, log *slog.Logger) (result *Simulation, err error) {
	state = state.Clone()
	state.Time = state.Time.In(cmp.Or(s.inventory.Zone(), s.config.Zone()))
	format := traffic.Format{Unit: h.Unit, Step: h.Step, Zone: state.Time.Location(), Routers: state.RouterNames()}
	if h.Start != "" {
		if format.Start, err = traffic.ParseTime(h.Start, format.Zone); err != nil {
			return nil, err
		}
	}
	matrices, err := traffic.Load(h.Path, format)
	if err != nil {
		return nil, err
	}
	if matrices[0].Time.IsZero() {
		return nil, fmt.Errorf("%s has no times; give that of its first matrix with --start", h.Path)
	}
	return simulate.Run(ctx, simulate.Input{Config: s.config, Options: s.options, State: state, Matrices: matrices, Boot: boot, Log: log})
}
