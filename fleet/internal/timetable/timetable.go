// Package timetable holds weekly stretches of time, by the clocks of a zone.
package timetable

import (
	"slices"
	"time"
)

// Window is a stretch that begins on some days. If To is not after From, it
// ends on the next day.
type Window struct {
	From *Clock `yaml:"from"`
	To   *Clock `yaml:"to"`
	// Days are all, if there are none.
	Days []Days `yaml:"days"`
}

// Timetable is the union of its windows.
type Timetable []Window

// At says whether a moment is inside the timetable, by the clocks of the
// moment's zone, and until when that holds. The zero time stands for ever.
func (t Timetable) At(now time.Time) (inside bool, until time.Time) {
	type stretch struct{ from, to time.Time }
	var stretches []stretch
	// A window that a change of the clocks swallows comes again in a week.
	const ahead = 15
	for offset := -1; offset <= ahead; offset++ {
		day := time.Date(now.Year(), now.Month(), now.Day()+offset, 0, 0, 0, 0, time.UTC)
		for _, w := range t {
			if !w.beginsOn(day.Weekday()) {
				continue
			}
			from, to := day.Add(time.Duration(*w.From)), day.Add(time.Duration(*w.To))
			if !to.After(from) {
				to = to.AddDate(0, 0, 1)
			}
			if s := (stretch{reached(from, now.Location()), reached(to, now.Location())}); s.to.After(now) && s.to.After(s.from) {
				stretches = append(stretches, s)
			}
		}
	}
	if len(stretches) == 0 {
		return false, time.Time{}
	}
	slices.SortFunc(stretches, func(a, b stretch) int { return a.from.Compare(b.from) })
	if stretches[0].from.After(now) {
		return false, stretches[0].from
	}
	until = now
	for _, s := range stretches {
		if !s.from.After(until) && s.to.After(until) {
			until = s.to
		}
	}
	if until.After(now.AddDate(0, 0, ahead-1)) {
		return true, time.Time{}
	}
	return true, until
}

func (w Window) beginsOn(day time.Weekday) bool {
	return len(w.Days) == 0 || slices.ContainsFunc(w.Days, func(d Days) bool { return d&(1<<day) != 0 })
}

// reached is the first moment at which a zone's clocks show a reading, given as
// if in UTC, or jump past it. time.Date leaves it open which moment it picks
// for a reading that is skipped or comes twice.
func reached(reading time.Time, zone *time.Location) time.Time {
	for period := reading.Add(-24 * time.Hour).In(zone); ; {
		_, offset := period.Zone()
		_, end := period.ZoneBounds()
		moment := reading.Add(-time.Duration(offset) * time.Second).In(zone)
		switch {
		case moment.Before(period):
			return period
		case end.IsZero() || moment.Before(end):
			return moment
		case !end.After(period):
			// ZoneBounds does this on the last day of a leap year.
			return moment
		}
		period = end
	}
}
