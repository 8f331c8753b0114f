package schedule

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet/internal/inventory"
	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/systemd"
)

// Service is a scheduler for running hosts.
type Service struct {
	Config    *Config
	Client    *client.Client
	Inventory *inventory.Inventory
	Options   model.Options
	Seat      Seat
	// Moves has the settings of its migrations. Its functions are not used.
	Moves live.Settings
	Log   *slog.Logger
}

// Run leads whenever it is elected, until ctx ends. It then returns nil, and
// leaves the hosts as they are for the next scheduler.
func (v *Service) Run(ctx context.Context) error {
	if err := v.checkSwitches(ctx); err != nil {
		return err
	}
	systemd.Ready(v.Log)
	for failure := ""; ctx.Err() == nil; {
		term, err := v.Seat.Lead(ctx, func(leader string) { v.Log.Info("standing by", "leader", leader) })
		if _, local := v.Seat.(Folder); err != nil && local && ctx.Err() == nil {
			return fmt.Errorf("cannot keep the scheduler's state: %w", err)
		}
		if err != nil {
			if err.Error() != failure && ctx.Err() == nil {
				v.Log.Warn("nothing is planned without etcd", "error", err.Error())
			}
			failure, _ = err.Error(), sleep(ctx, time.Second)
			continue
		}
		failure, err = "", v.lead(ctx, term)
		if term.Resign(); err != nil {
			return err
		}
	}
	return nil
}

// checkSwitches finds a wrong password by day, and not when it is needed.
func (v *Service) checkSwitches(ctx context.Context) error {
	config, hosts := &v.Config.Power.Config, v.Client.HostNames()
	for _, name := range slices.Sorted(maps.Keys(config.Hosts)) {
		if !slices.Contains(hosts, name) {
			v.Log.Warn("power names a host that the fleet lacks"+suggest.Hint(name, hosts), "host", name)
		}
	}
	if hosts = slices.DeleteFunc(hosts, func(host string) bool { return config.For(host) == nil }); len(hosts) == 0 {
		return errors.New("no host can be switched off; give power a redfish or a command in the scheduler's file")
	}
	return each(ctx, hosts, func(ctx context.Context, host string) error {
		bounded, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		if _, err := config.For(host).Read(bounded); err != nil && ctx.Err() == nil {
			v.Log.Warn("cannot read a host's power", "host", host, "error", err.Error())
		}
		return nil
	})
}

// lead runs rounds until the term or ctx ends.
func (v *Service) lead(ctx context.Context, term *Term) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-term.Lost:
			v.Log.Warn("no longer the leader, as etcd has not renewed the lease")
			cancel()
		case <-ctx.Done():
		}
	}()
	s := &Scheduler{Config: v.Config, Options: v.Options, Agents: v.Client, Switch: v.Config.Power.For, Store: term.Store, Now: time.Now, Log: v.Log}
	var err error
	if s.Addresses, err = ownAddresses(); err != nil {
		return err
	}
	fleet, err := live.Open(v.Client, v.Inventory, s.settings(ctx, v.Moves))
	if err != nil {
		return err
	}
	defer fleet.Close()
	s.Fleet = fleet
	v.Log.Info("leading", "state", term.Store.String())
	if inside, until := v.Config.night(time.Now()); !until.IsZero() {
		v.Log.Info("the timetable is read", "inside", inside, "until", until.Format("Mon 15:04:05 MST"))
	}
	for {
		busy, err := s.Round(ctx)
		if _, unreadable := errors.AsType[formatError](err); unreadable {
			return err
		}
		if errors.Is(err, etcd.ErrLost) { // The lease lives on if only its key was deleted.
			v.Log.Warn("standing for election again", "error", err.Error())
			return nil
		}
		if err != nil && ctx.Err() == nil {
			s.warn("a round has failed", "error", err.Error())
		}
		if sleep(ctx, v.Config.Wait(time.Now(), busy && err == nil)) != nil {
			return nil
		}
	}
}

func ownAddresses() (own []string, err error) {
	all, err := net.InterfaceAddrs()
	if err != nil {
		return nil, fmt.Errorf("cannot list this machine's addresses: %w", err)
	}
	for _, address := range all {
		if network, ok := address.(*net.IPNet); ok {
			own = append(own, network.IP.String())
		}
	}
	return own, nil
}

func (s *Scheduler) settings(ctx context.Context, given live.Settings) live.Settings {
	return live.Settings{
		Parallel: given.Parallel, MaxFreeze: given.MaxFreeze, Bandwidth: given.Bandwidth,
		Window:  min(s.Config.Interval, 5*time.Second),
		Notice:  func(text string) { s.warn(text) },
		Started: func(m model.Move) { s.Log.Info("moving a router", "router", m.Router, "from", m.From, "to", m.To) },
		Ended: func(o live.Outcome) error {
			s.Log.Info("a move has ended", "router", o.Router, "result", o.State, "migration", o.Migration.GetId(), "verdict", o.Migration.GetVerdict().GetSummary())
			state, err := Read(ctx, s.Store)
			if err == nil && state.Halt != nil {
				return errHalted
			}
			return err
		},
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
