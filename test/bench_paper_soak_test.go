//go:build soak

package test

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// The times are not judged here, only that each is really measured, and that the
// procedures differ as they must.
func TestBenchPaper(t *testing.T) {
	charts := t.TempDir()
	outcome := bed.Vroom(t, nil, "bench", "paper", "steps", "today", "--most", "1k", "--runs", "1", "--charts", charts, "-o", "json")
	type probes struct{ Sent, Lost int }
	var results struct {
		Steps []struct {
			Precopy float64 `json:"precopy_ms"`
			Restore float64 `json:"restore_ms"`
		}
		Today []struct {
			Name              string
			Transit, Customer probes
			Heard             struct {
				Resets  int `json:"session_resets"`
				Updates int `json:"bgp_updates"`
				LSAs    int
			}
		}
	}
	if err := json.Unmarshal([]byte(outcome.Stdout), &results); err != nil || outcome.Status != 0 || len(results.Steps) != 3 || len(results.Today) != 3 {
		t.Fatalf("got %+v, %v", outcome, err)
	}
	for _, step := range results.Steps {
		if step.Precopy <= 0 || step.Restore <= 0 {
			t.Errorf("got %+v", step)
		}
	}
	for i, p := range results.Today {
		restarts, elsewhere := i > 0, i == 2
		graceful := restarts && !elsewhere // whether that loses anything is up to FRR
		if p.Transit.Sent == 0 || p.Transit.Lost > 0 || !graceful && (p.Customer.Lost > 0) != elsewhere ||
			(p.Heard.Resets > 0) != restarts || (p.Heard.Updates > 0) != restarts || (p.Heard.LSAs > 0) != elsewhere {
			t.Errorf("got %+v", p)
		}
	}
	if drawn, err := os.ReadDir(charts); len(drawn) != 2 {
		t.Errorf("the charts are %v, %v", drawn, err)
	}
}
