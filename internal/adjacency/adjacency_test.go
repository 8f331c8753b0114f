package adjacency

import (
	"testing"
	"time"
)

func TestASessionThatWasMadeAgainHasChanged(t *testing.T) {
	reading := func(at float64, uptime time.Duration) Reading {
		return Reading{from: at, to: at + 0.2, Sessions: []Session{{Protocol: "OSPFv2", State: "Full", Up: true, Changes: 5, Uptime: uptime}}}
	}
	before := reading(100, 3*time.Second)
	for uptime, want := range map[time.Duration]int{13 * time.Second: 0, 12 * time.Second: 0, 9 * time.Second: 1, 0: 1} {
		if got := reading(110, uptime).Since(before); got[0].Changes != want {
			t.Errorf("ten seconds later, an uptime of %v shows %d changes", uptime, got[0].Changes)
		}
	}
}

func TestClocksThatDiffer(t *testing.T) {
	reading := func(at float64, uptime time.Duration) Reading {
		return Reading{from: at, to: at, Sessions: []Session{{Protocol: "IS-IS", State: "Up", Up: true, Changes: 1, Uptime: uptime}}}
	}
	before := reading(5000, time.Hour)
	if reading(5001, 59*time.Minute).Since(before)[0].Changes != 0 {
		t.Error("a host whose time of day is a minute behind shows a change")
	}
	if reading(20, 10*time.Second).Since(before)[0].Changes != 1 {
		t.Error("a router that has started again, with an earlier clock, shows none")
	}
}

func TestSessionsWithOneName(t *testing.T) {
	twins := func(at float64, age time.Duration) Reading {
		return Reading{from: at, to: at, Sessions: []Session{{Protocol: "BFD", Changes: 1, Uptime: age + time.Hour}, {Protocol: "BFD", Changes: 3, Uptime: age}}}
	}
	if got := twins(110, 15*time.Second).Since(twins(100, 5*time.Second)); len(got) != 2 || got[0].Changes+got[1].Changes != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestParseAge(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"00:00:18": 18 * time.Second, "12d03:04:05": 12*day + 3*time.Hour + 4*time.Minute + 5*time.Second,
		"-": 0, "21s": 21 * time.Second, "1w2d3m": 9*day + 3*time.Minute, "1Y1M": (31536000 + 2628000) * time.Second,
	} {
		if got, err := parseAge(text); got != want || err != nil {
			t.Errorf("%s is %v, %v", text, got, err)
		}
	}
	if _, err := parseAge("3 days"); err == nil {
		t.Error("an unknown form passes for an uptime")
	}
}
