package router

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"
)

func TestARestartIsAProblemForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The supervisor starts nothing in a router that is removed.
		s := &supervisor{r: &Router{log: slog.New(slog.DiscardHandler), removed: true}}
		for _, step := range []struct {
			crashed string
			wait    time.Duration
			problem bool
		}{
			{"bgpd", time.Hour, true},
			{"", restartShown - time.Second, true},
			{"bgpd", time.Minute, true},
			{"", restartShown - time.Second, true},
			{"", time.Second, false},
		} {
			s.report(step.crashed)
			time.Sleep(step.wait)
			if s.check(); (s.r.problem != nil) != step.problem {
				t.Fatalf("after %+v, the problem is %v", step, s.r.problem)
			}
		}
	})
}
