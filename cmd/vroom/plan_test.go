package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/fleet"
)

const offline = " --offline --inventory ../../fleet/internal/inventory/testdata/fleet.yaml"

func TestPlanAndWhatIfWithoutAgents(t *testing.T) {
	matrix := filepath.Join(t.TempDir(), "traffic.csv")
	if err := os.WriteFile(matrix, []byte("time,from,to,rate\n2026-03-01 03:00,west,east1,3000\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		line   string
		status int
		want   string
	}{
		{"plan consolidate --at 2026-03-01T23:00", 0, "Can be switched off: "},
		{"plan rebalance --compare power:stretch=3,stretch:host_load=3,host_load:power=3", 0, "warning: the comparisons contradict each other"},
		{"plan rebalance --weights stretch=1", 0, "Nothing to move."},
		{"plan rebalance --weights speed=1", 2, `there is no objective "speed"`},
		{"plan rebalance --headroom 0.2", 2, "such as 20%"},
		{"whatif", 0, "risk-group mississippi underlay 0 west"},
		{"whatif --risk-group mississippi", 0, "cuts the network into 2 pieces"},
		{"whatif --link denver/chicago --traffic-unit 1e6 --traffic " + matrix, 0, "southern 0 3Gbit (150%), overloaded"},
		{"whatif --host chi1 --after-drain chi1", 0, "parts no routers"},
		{"whatif --after-drain nyc1,nyc2", 1, "the limit is 2 ms (stretch)"},
		{"whatif --site chicgo", 1, `did you mean "chicago"?`},
		{"whatif --after drain", 2, "--after-drain HOST"},
	} {
		got := vroom(t.Context(), c.line+offline)
		if text := strings.Join(strings.Fields(got.Stdout+got.Stderr), " "); got.Status != c.status || !strings.Contains(text, c.want) {
			t.Errorf("%s: %+v\nwant %d and %q", c.line, got, c.status, c.want)
		}
	}
}

func TestAPlanAsJSON(t *testing.T) {
	got := vroom(t.Context(), "plan consolidate -o json"+offline)
	var plan fleet.Plan
	if err := json.Unmarshal([]byte(got.Stdout), &plan); err != nil || plan.After.Watts >= plan.Before.Watts || strings.Contains(got.Stdout, "null") {
		t.Errorf("%v: %+v", err, got)
	}
}
