package main

import (
	"encoding/json"
	"strings"
	"testing"
)

const morning = "watch --mrt ../../watch/testdata/*.mrt.bz2"

func TestWatchPrintsOneReportALine(t *testing.T) {
	got := vroom(t.Context(), morning+" -o json")
	lines := strings.Split(strings.TrimSpace(got.Stdout), "\n")
	if got.Status != 0 || got.Stderr != "" || len(lines) != 3 {
		t.Fatalf("%+v", got)
	}
	var reset struct {
		Category string
		Routers  []string
		Prefixes int
		Duration float64 `json:"duration_ms"`
	}
	if err := json.Unmarshal([]byte(lines[1]), &reset); err != nil || reset.Category != "transient" || len(reset.Routers) != 1 || reset.Prefixes != 22 || reset.Duration != 30_000 {
		t.Errorf("%s: %v", lines[1], err)
	}
	const want = "2024-05-01T00:16:40Z  transient          the session of 192.0.2.2 with the collector was reset: " +
		"22 prefixes (100% of all prefixes) changed and came back at 192.0.2.2\n"
	if got := vroom(t.Context(), morning+" --threshold 50"); got.Stdout != want {
		t.Errorf("%+v", got)
	}
}

func TestWatchFlags(t *testing.T) {
	for line, want := range map[string]outcome{
		"watch --bmp 0 --for 1ms":       {0, "", "taking BMP at 127.0.0.1:"},
		"watch --bmp :0 --for 1ms":      {0, "", "taking BMP at 127.0.0.1:"},
		"watch --bmp 127.0.0.1":         {2, "", "--bmp takes a port"},
		"watch --quiet-period 0":        {2, "", "--quiet-period must be longer than zero"},
		"watch --flap-after 1m":         {2, "", "must be longer than --quiet-period"},
		"watch --threshold 101":         {2, "", "from 0 to 100"},
		"watch r1 --all":                {2, "", "not both"},
		"watch --mrt none.mrt":          {1, "", "none.mrt: no such file"},
		"watch --mrt watch_test.go":     {1, "", "watch_test.go: at offset 0"},
		morning + " --traffic none.csv": {1, "", "cannot read none.csv"},
	} {
		if got := vroom(t.Context(), line); got.Status != want.Status || got.Stdout != "" || !strings.Contains(got.Stderr, want.Stderr) {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}
