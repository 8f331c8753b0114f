package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/fleet/internal/power"
	"github.com/vroom-net/vroom/internal/cordon"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	// hostsAtOnce keeps slow BMCs from adding up.
	hostsAtOnce = 16
	// switchTimeout bounds one request to a BMC, or one command.
	switchTimeout = time.Minute
	// refusedRest is how long a host stays on after its switch has failed.
	refusedRest = time.Hour
)

func ours(c *pb.Cordon) bool { return c.GetHolder() == cordon.Scheduler }

// any reports whether some host is at one of the stages.
func (s *State) any(stages ...Stage) bool {
	for _, host := range s.Hosts {
		if slices.Contains(stages, host.Stage) {
			return true
		}
	}
	return false
}

func each(ctx context.Context, hosts []string, do func(context.Context, string) error) error {
	var group errgroup.Group
	group.SetLimit(hostsAtOnce)
	for _, host := range hosts {
		group.Go(func() error { return do(ctx, host) })
	}
	return group.Wait()
}

// switchOff cordons a host before it asks what the host carries. Its agent then
// admits nothing more, so no router can arrive between the answer and the end.
func (s *Scheduler) switchOff(ctx context.Context, name string) error {
	if err := s.cordon(ctx, name); err != nil {
		return err
	}
	facts, err := s.Agents.HostFacts(ctx, name)
	if err != nil {
		return err
	}
	if why := needed(facts); why != "" {
		s.Log.Info("a host stays on", "host", name, "reason", why)
		return s.release(ctx, name, max(s.Config.Hold, s.Config.Interval))
	}
	return s.requestOff(ctx, name, facts)
}

func (s *Scheduler) cordon(ctx context.Context, name string) error {
	_, err := s.Agents.Cordon(ctx, name, cordon.Scheduler, "switched off to save power")
	return err
}

// needed says why a host must stay on, if it must.
func needed(facts *pb.Facts) string {
	cordons := facts.GetHost().GetCordons()
	if i := slices.IndexFunc(cordons, func(c *pb.Cordon) bool { return !ours(c) }); i >= 0 {
		return cordons[i].GetHolder() + " has cordoned it"
	}
	if len(cordons) == 0 {
		return "its cordon has been lifted"
	}
	if burdens := facts.GetBurdens(); len(burdens) > 0 {
		return "it has " + burdens[0].GetDescription()
	}
	return ""
}

func (s *Scheduler) requestOff(ctx context.Context, name string, facts *pb.Facts) error {
	remembered, err := proto.Marshal(facts)
	if err != nil {
		return err
	}
	// The time runs from before the store confirms that we lead. A leader that is
	// suspended here finds it over, and leaves its successor's hosts alone.
	bounded, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	halted := false
	err = s.change(ctx, func(st *State) {
		_, begun := st.Hosts[name]
		if halted = st.Halt != nil && !begun; !halted {
			st.Hosts[name] = Host{Stage: Announced, Since: s.Now(), Facts: remembered}
		}
	})
	if err != nil || halted {
		return err
	}
	s.Log.Info("switching a host off", "host", name)
	return s.advance(ctx, name, Stopping, s.switchOf(name).Off(bounded))
}

// advance records a host's next stage, and what has gone wrong on the way.
func (s *Scheduler) advance(ctx context.Context, name string, stage Stage, problem error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if problem != nil {
		s.warn("a host has a problem", "host", name, "stage", stage, "error", problem.Error())
	}
	return s.change(ctx, func(st *State) {
		host := st.Hosts[name]
		if host.Stage != stage {
			host.Stage, host.Since = stage, s.Now()
		}
		if host.Problem = ""; problem != nil {
			host.Problem = problem.Error()
		}
		st.Hosts[name] = host
	})
}

// release makes a host an ordinary one again. observe then lifts its cordon.
func (s *Scheduler) release(ctx context.Context, name string, keepOn time.Duration) error {
	return s.change(ctx, func(st *State) {
		delete(st.Hosts, name)
		st.KeptOn[name] = s.Now().Add(keepOn)
	})
}

// tendHosts takes each host that the scheduler has switched off a stage further.
func (s *Scheduler) tendHosts(ctx context.Context) error {
	state := s.state
	wanted := state.Phase != Consolidated || state.Halt != nil
	return each(ctx, slices.Sorted(maps.Keys(state.Hosts)), func(ctx context.Context, name string) error {
		host := state.Hosts[name]
		facts, err := s.Agents.HostFacts(ctx, name)
		answers, late := err == nil, s.Now().Sub(host.Since) > s.Config.Power.Timeout
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case (host.Stage == Announced || host.Stage == Stopping) && answers:
			return s.stillUp(ctx, name, host, facts, late)
		case host.Stage == Announced || host.Stage == Stopping:
			return s.goingDown(ctx, name, late)
		case answers && host.Stage == Off:
			s.Log.Info("somebody else has switched a host on; it stays on for this stretch", "host", name)
			return s.release(ctx, name, s.restOfNight())
		case answers:
			s.Log.Info("a host is back", "host", name)
			return s.release(ctx, name, s.Config.Hold)
		case host.Stage == Off && !wanted:
			return nil
		case host.Stage == Starting && late:
			return s.advance(ctx, name, Failed, fmt.Errorf("it has not come back in %s: %s", s.Config.Power.Timeout, cmp.Or(host.Problem, err.Error())))
		}
		return s.switchOn(ctx, name)
	})
}

// stillUp is for a host that answers, and may go down at any moment. It must be
// seen off before it gets a router again, however much it is wanted.
func (s *Scheduler) stillUp(ctx context.Context, name string, host Host, facts *pb.Facts, late bool) error {
	if !slices.ContainsFunc(facts.GetHost().GetCordons(), ours) {
		if err := s.cordon(ctx, name); err != nil {
			s.warn("cannot cordon a host that is going down", "host", name, "error", err.Error())
		}
	}
	switch why := needed(facts); {
	case host.Stage == Announced && why == "":
		return s.requestOff(ctx, name, facts)
	case host.Stage == Announced:
		return s.advance(ctx, name, Stopping, errors.New("the request is not repeated, since "+why))
	case !late:
		return nil
	case host.Problem == "":
		reason := fmt.Sprintf("%s still answers %s after it was switched off; does its switch belong to another host?", name, s.Config.Power.Timeout)
		if err := s.change(ctx, func(st *State) { st.halt(s.Now(), reason) }); err != nil {
			return err
		}
	}
	s.Log.Warn("a host has not gone down, and is used again", "host", name)
	return s.release(ctx, name, refusedRest)
}

// goingDown is for a host whose agent has ended, while its system may not have.
func (s *Scheduler) goingDown(ctx context.Context, name string, late bool) error {
	bounded, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	switch reading, err := s.switchOf(name).Read(bounded); {
	case err == nil && reading != power.On:
		s.Log.Info("a host is off", "host", name)
		return s.advance(ctx, name, Off, nil)
	case late:
		return s.advance(ctx, name, Failed, cmp.Or(err, errors.New("its agent has ended, and its power is still on")))
	case err != nil:
		s.warn("cannot read a host's power", "host", name, "error", err.Error())
	}
	return nil
}

// switchOn asks again now and then, as a host that was still going down has
// let the first request pass.
func (s *Scheduler) switchOn(ctx context.Context, name string) error {
	s.mu.Lock()
	stage, pause := s.state.Hosts[name].Stage, s.Config.Power.Timeout/5
	if stage == Failed {
		pause = s.Config.Power.Timeout
	}
	due := stage == Off || s.Now().Sub(s.switchedOn[name]) >= pause
	if due {
		s.switchedOn[name] = s.Now()
	}
	s.mu.Unlock()
	if !due {
		return nil
	}
	if stage == Off {
		if err := s.advance(ctx, name, Starting, nil); err != nil {
			return err
		}
		s.Log.Info("switching a host on", "host", name)
		stage = Starting
	}
	bounded, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	if err := s.switchOf(name).On(bounded); err != nil {
		return s.advance(ctx, name, stage, err)
	}
	return nil
}

func (s *Scheduler) restOfNight() time.Duration {
	if inside, until := s.Config.night(s.Now()); !inside {
		return s.Config.Hold
	} else if !until.IsZero() {
		return until.Sub(s.Now())
	}
	return 12 * time.Hour
}

// switchOf allows for a file that has changed while the host was off.
func (s *Scheduler) switchOf(name string) power.Switch {
	if found := s.Switch(name); found != nil {
		return found
	}
	return noSwitch{}
}

type noSwitch struct{}

var errNoSwitch = errors.New("the scheduler's file no longer says how to switch it")

func (noSwitch) On(context.Context) error                    { return errNoSwitch }
func (noSwitch) Off(context.Context) error                   { return errNoSwitch }
func (noSwitch) Read(context.Context) (power.Reading, error) { return power.Unknown, nil }
