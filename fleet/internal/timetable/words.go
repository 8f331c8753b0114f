package timetable

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // A bare host has no zone files.
)

// Clock is a time of day, as a clock shows it.
type Clock time.Duration

var clockForm = regexp.MustCompile(`^(\d\d?):([0-5]\d)(?::([0-5]\d))?$`)

// UnmarshalText reads 23:30 or 23:30:15.
func (c *Clock) UnmarshalText(text []byte) error {
	parts := clockForm.FindStringSubmatch(strings.TrimSpace(string(text)))
	var sum time.Duration
	for i, unit := range []time.Duration{time.Hour, time.Minute, time.Second} {
		if parts != nil {
			n, _ := strconv.Atoi(parts[i+1])
			sum += time.Duration(n) * unit
		}
	}
	if parts == nil || sum > 24*time.Hour {
		return errors.New("write a time of day from 00:00 to 24:00")
	}
	*c = Clock(sum)
	return nil
}

// Days is a set of days of the week, a bit for each.
type Days uint8

// UnmarshalText reads a day, as in sat or Saturday, or a range, as in fri-mon.
func (d *Days) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(strings.ReplaceAll(string(text), "–", "-"), "-")
	if !isRange {
		to = from
	}
	first, last := weekday(from), weekday(to)
	if first < 0 || last < 0 {
		return errors.New("write a day such as sat, or a range such as mon-fri")
	}
	*d = 1 << last
	for day := first; day != last; day = (day + 1) % 7 {
		*d |= 1 << day
	}
	return nil
}

func weekday(name string) time.Weekday {
	name = strings.ToLower(strings.TrimSpace(name))
	for day := range time.Weekday(7) {
		if len(name) >= 3 && strings.HasPrefix(strings.ToLower(day.String()), name) {
			return day
		}
	}
	return -1
}

// Zone is a time zone.
type Zone struct{ location *time.Location }

// In returns the Zone of a location.
func In(location *time.Location) *Zone { return &Zone{location} }

// Location is the inverse of In.
func (z *Zone) Location() *time.Location { return z.location }

// UnmarshalText reads the name of a place. It refuses the zones that mislead:
// Local differs between schedulers, and EST or MST never turn to summer time.
func (z *Zone) UnmarshalText(text []byte) (err error) {
	name := strings.TrimSpace(string(text))
	if z.location, err = time.LoadLocation(name); err != nil || name != "UTC" && !strings.Contains(name, "/") {
		return errors.New("write UTC, or a place such as America/New_York or Europe/Berlin")
	}
	return nil
}
