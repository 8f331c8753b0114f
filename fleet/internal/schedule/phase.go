package schedule

import (
	"context"
	"fmt"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/bitrate"
)

// night says whether the timetable allows consolidation, as an empty one always
// does, and until when that holds. The zero time stands for ever.
func (c *Config) night(now time.Time) (inside bool, until time.Time) {
	if len(c.Timetable) == 0 {
		return true, time.Time{}
	}
	return c.Timetable.At(now.In(c.Zone()))
}

// lasts reports whether the night goes on for longer than that.
func (c *Config) lasts(now time.Time, d time.Duration) bool {
	inside, until := c.night(now)
	return inside && (until.IsZero() || until.Sub(now) > d)
}

// worthStarting keeps routers from being packed just before their hosts are woken.
func (c *Config) worthStarting(now time.Time) bool { return c.lasts(now, c.WakeAhead+c.Hold) }

// Wait is the time from the end of a round to the next.
func (c *Config) Wait(now time.Time, busy bool) time.Duration {
	wait := c.Interval
	if busy {
		wait = min(wait, 5*time.Second)
	}
	inside, until := c.night(now)
	if inside && until.Sub(now) > c.WakeAhead {
		until = until.Add(-c.WakeAhead)
	}
	if until.After(now) {
		return min(wait, until.Sub(now))
	}
	return wait
}

// followTimetable ends the night.
func (s *Scheduler) followTimetable(ctx context.Context) error {
	now, phase := s.Now(), s.state.Phase
	switch inside, until := s.Config.night(now); {
	case phase != Consolidated && phase != Waking:
	case !inside:
		return s.enter(ctx, Spreading, "the timetable's stretch is over")
	case !s.Config.lasts(now, s.Config.WakeAhead):
		return s.enter(ctx, Waking, "the timetable's stretch ends at "+until.Format("15:04:05 MST"))
	default:
		// This scheduler may have a longer night than the last one.
		return s.enter(ctx, Consolidated, "the timetable's stretch goes on")
	}
	return nil
}

// followLoad begins the night, and ends it early for traffic.
func (s *Scheduler) followLoad(ctx context.Context, fleet *model.State) error {
	now, load, traffic := s.Now(), s.Config.Load, Traffic(fleet)
	packed, why := s.state.Phase == Consolidated || s.state.Phase == Waking, "the timetable's stretch has begun"
	if load != nil {
		if traffic >= float64(load.ConsolidateBelow) {
			s.lowSince = time.Time{}
		} else if s.lowSince.IsZero() {
			s.lowSince = now
		}
		if packed && traffic > float64(load.SpreadAbove) {
			return s.enter(ctx, Spreading, fmt.Sprintf("traffic is %s, above %s", bitrate.Round(traffic), bitrate.Round(float64(load.SpreadAbove))))
		}
		if s.lowSince.IsZero() || now.Sub(s.lowSince) < s.Config.Hold {
			return nil
		}
		why = fmt.Sprintf("traffic is %s, and has been below %s for %s", bitrate.Round(traffic), bitrate.Round(float64(load.ConsolidateBelow)), s.Config.Hold)
	}
	if packed || !s.Config.worthStarting(now) {
		return nil
	}
	return s.enter(ctx, Consolidated, why)
}

// Traffic is what all routers together receive. It does not depend on where
// they run, so the scheduler's own moves cannot cross a threshold.
func Traffic(fleet *model.State) (sum float64) {
	for i := range fleet.Routers {
		sum += fleet.Routers[i].Traffic
	}
	return sum
}

func (s *Scheduler) enter(ctx context.Context, phase Phase, why string) error {
	if s.state.Phase == phase {
		return nil
	}
	if err := s.change(ctx, func(st *State) { st.Phase, st.Since, st.Failures, st.Left = phase, s.Now(), 0, nil }); err != nil {
		return err
	}
	s.calmUntil, s.refused = time.Time{}, nil
	s.Log.Info("the phase changes", "phase", phase, "reason", why)
	return nil
}
