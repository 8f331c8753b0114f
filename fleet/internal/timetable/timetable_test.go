package timetable

import (
	"math/rand/v2"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestAt(t *testing.T) {
	const nights, week = "[{from: 23:00, to: 06:00}]", "[{from: 23:00, to: 6:00, days: [Mon-fri]}, {from: 00:00, to: 24:00, days: [sat, sunday]}]"
	for _, c := range []struct {
		name, table, now string
		inside           bool
		until            string
	}{
		{"evening", nights, "2026-01-05T22:59:59-06:00", false, "2026-01-05T23:00:00-06:00"},
		{"the start is inside", nights, "2026-01-05T23:00:00-06:00", true, "2026-01-06T06:00:00-06:00"},
		{"the end is outside", nights, "2026-01-06T06:00:00-06:00", false, "2026-01-06T23:00:00-06:00"},
		{"a short night", nights, "2026-03-07T23:30:00-06:00", true, "2026-03-08T06:00:00-05:00"},
		{"a long night", nights, "2026-10-31T23:30:00-05:00", true, "2026-11-01T06:00:00-06:00"},
		{"the end of a leap year", nights, "2040-12-31T23:30:00-06:00", true, "2041-01-01T06:00:00-06:00"},
		{"a skipped start", "[{from: 02:30, to: 05:00}]", "2026-03-08T01:00:00-06:00", false, "2026-03-08T03:00:00-05:00"},
		{"a skipped window", "[{from: 02:10, to: 02:50, days: [sun]}]", "2026-03-01T03:00:00-06:00", false, "2026-03-15T02:10:00-05:00"},
		{"an end that comes twice", "[{from: 23:00, to: 01:30}]", "2026-11-01T01:15:00-05:00", true, "2026-11-01T01:30:00-05:00"},
		{"no second night", "[{from: 23:00, to: 01:30}]", "2026-11-01T01:15:00-06:00", false, "2026-11-01T23:00:00-06:00"},
		{"windows join", week, "2026-01-09T23:30:00-06:00", true, "2026-01-12T00:00:00-06:00"},
		{"a day is the start's", week, "2026-01-12T03:00:00-06:00", false, "2026-01-12T23:00:00-06:00"},
		{"a range over Sunday", "[{from: 1:00, to: 2:00, days: [sat-mon]}]", "2026-01-05T03:00:00-06:00", false, "2026-01-10T01:00:00-06:00"},
		{"always", "[{from: 00:00, to: 24:00}]", "2026-01-05T03:00:00-06:00", true, "0001-01-01T00:00:00Z"},
	} {
		var table Timetable
		if err := yaml.Unmarshal([]byte(c.table), &table); err != nil {
			t.Fatal(err)
		}
		inside, until := table.At(must(time.Parse(time.RFC3339, c.now)).In(must(time.LoadLocation("America/Chicago"))))
		if inside != c.inside || until.Format(time.RFC3339) != c.until {
			t.Errorf("%s: got %v until %s", c.name, inside, until)
		}
	}
}

// The plain way walks the minutes. These zones change their clocks at midnight,
// by half an hour, and backwards in winter.
func TestReachedAgainstAWalk(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, name := range []string{"America/Santiago", "Australia/Lord_Howe", "Europe/Dublin", "America/Havana"} {
		zone := must(time.LoadLocation(name))
		for range 100 {
			_, change := time.Date(2024+random.IntN(4), time.Month(1+random.IntN(12)), 1, 0, 0, 0, 0, zone).ZoneBounds()
			shows := func(t time.Time) time.Time {
				return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), 0, 0, time.UTC)
			}
			reading, want := shows(change).Add(time.Duration(random.IntN(240)-120)*time.Minute), change.Add(-4*time.Hour)
			for shows(want).Before(reading) {
				want = want.Add(time.Minute)
			}
			if got := reached(reading, zone); !got.Equal(want) {
				t.Fatalf("%s in %s: got %s, want %s", reading, name, got, want)
			}
		}
	}
}
