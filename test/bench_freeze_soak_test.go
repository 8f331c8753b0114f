//go:build soak

package test

import (
	"encoding/json"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// The figures are not judged here, only that each is really measured.
func TestBenchFreeze(t *testing.T) {
	outcome := bed.Vroom(t, nil, "bench", "freeze", "--daemons", "frr,bird2", "--sizes", "2k", "--runs", "2", "-o", "json")
	type samples struct {
		Runs []float64 `json:"runs_ms"`
	}
	var results []struct {
		Daemon                             string
		Prefixes                           int
		Freeze, Baseline, Predicted, Total samples
		ColdStart                          float64 `json:"cold_start_ms"`
		Dumped                             uint64  `json:"baseline_bytes"`
		RSS                                uint64  `json:"agent_rss_after_bytes"`
	}
	if err := json.Unmarshal([]byte(outcome.Stdout), &results); err != nil || outcome.Status != 0 || len(results) != 2 {
		t.Fatalf("got %+v, %v", outcome, err)
	}
	for _, r := range results {
		for _, s := range []samples{r.Freeze, r.Baseline, r.Predicted, r.Total} {
			if len(s.Runs) != 2 || s.Runs[0] <= 0 || s.Runs[1] <= 0 {
				t.Errorf("%s: the runs are %v", r.Daemon, s.Runs)
			}
		}
		if r.Prefixes != 2000 || r.ColdStart <= 0 || r.Dumped < 1<<20 || r.RSS < 1<<20 {
			t.Errorf("got %+v", r)
		}
	}
}
