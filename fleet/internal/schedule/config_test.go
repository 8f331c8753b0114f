package schedule_test

import (
	"strings"
	"testing"
)

func TestMistakesInTheFile(t *testing.T) {
	const zone = "timezone: UTC\n"
	for content, want := range map[string]string{
		"version: 2":                                   ":1: the file has version 2",
		"hold: 5m":                                     "nothing says when to consolidate",
		"timetable: [{from: 23:00, to: 06:00}]":        ":1: a timetable needs a timezone",
		"timezone: CST":                                `:1: timezone cannot be "CST": write UTC, or a place`,
		"timezone: Local":                              "write UTC, or a place",
		"time_zone: UTC":                               `did you mean "timezone"?`,
		zone + "timetable:\n- {from: 11pm}":            `:3: from cannot be "11pm": write a time of day`,
		zone + "timetable:\n- {from: 25:00}":           "from 00:00 to 24:00",
		zone + "timetable:\n- {from: 23:00}":           ":3: a stretch needs both from and to",
		zone + "timetable:\n- {from: 1:00, to: 01:00}": "a whole day is",
		zone + "timetable:\n- {from: 1:00, to: 2:00, days: [weekdays]}": "a range such as mon-fri",
		zone + "timetable:\n- {from: 1:00, to: 2:00, days: []}":         "days is empty",
		"load: {consolidate_below: 2G, spread_above: 2G}":               "a higher spread_above",
		"load: {spread_above: 2G}":                                      "load needs consolidate_below",
		"load: {consolidate_below: 30%}":                                "give bits a second",
		nights + "spread: hom":                                          `:3: spread cannot be "hom"; did you mean "home"?`,
		nights + "hold: 15":                                             ":3: hold must be a duration",
		nights + "wake_ahead: -1m":                                      "cannot be negative",
		nights + "interval: 1h":                                         "from 100ms to 10m",
		nights + "power: {command: {on: [a]}}":                          ":3: command needs both on and off",
	} {
		if _, err := loadConfig(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}
