package main

import (
	"strings"
	"testing"
)

func TestAMoveShowsAVerdictThatIsNotGood(t *testing.T) {
	for _, c := range []struct {
		result, grade string
		shown         bool
	}{
		{"done", "good", false},
		{"done", "unknown", true},
		{"done", "bad", true},
		{"rolled_back", "bad", true},
		{"refused", "unknown", false},
	} {
		move := moveView{State: c.result, Migration: &migrationView{Result: c.result, Verdict: &verdictView{Grade: c.grade, Summary: "why"}}}
		if text := move.String(); strings.Contains(text, "verdict: "+c.grade+": why") != c.shown {
			t.Errorf("%+v: got %q", c, text)
		}
	}
}
