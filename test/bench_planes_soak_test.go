//go:build soak

package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// As with the freeze, the figures are not judged, only that each is measured.
func bench[Result any](t *testing.T, args ...string) (results []Result) {
	t.Helper()
	outcome := bed.Vroom(t, nil, slices.Concat([]string{"bench"}, args, []string{"-o", "json"})...)
	if err := json.Unmarshal([]byte(outcome.Stdout), &results); err != nil || outcome.Status != 0 {
		t.Fatalf("got %+v, %v", outcome, err)
	}
	return results
}

func TestBenchFIB(t *testing.T) {
	type result struct {
		Dataplane string
		Prefixes  int
		Baseline  float64 `json:"baseline_ms"`
		Install   float64 `json:"install_ms"`
		Clone     float64 `json:"clone_ms"`
		Verify    float64 `json:"verify_ms"`
		Change    float64 `json:"change_ms"`
		Heap      float64 `json:"heap_bytes"`
	}
	var cases []string
	for _, r := range bench[result](t, "fib", "--size", "5k", "--runs", "1") {
		cases = append(cases, fmt.Sprint(r.Dataplane, " ", r.Prefixes))
		if min(r.Baseline, r.Install, r.Clone, r.Verify, r.Change, r.Heap) <= 0 {
			t.Errorf("got %+v", r)
		}
	}
	if want := []string{"kernel 1000", "kernel 5000", "xdp 1000", "xdp 5000"}; !slices.Equal(cases, want) {
		t.Errorf("measured %q, want %q", cases, want)
	}
}

func TestBenchForward(t *testing.T) {
	// No router forwards to the last three, and the benchmark must not try.
	table := filepath.Join(t.TempDir(), "table")
	if err := os.WriteFile(table, []byte("192.0.2.0/24\n192.0.2.7/32\n2001:db8::/32\n127.0.0.0/9\n240.0.0.0/4\n198.18.1.0/24\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	type result struct {
		Forwarder, Links string
		Gross            float64 `json:"gross_pps"`
		Generator        float64 `json:"generator_share"`
		Notes            []string
	}
	var paths []string
	for _, r := range bench[result](t, "forward", "--prefixes", table, "--packets", "5000", "--runs", "1") {
		paths = append(paths, r.Forwarder+" "+r.Links)
		if r.Gross <= 0 || r.Generator <= 0 || len(r.Notes) > 0 {
			t.Errorf("got %+v", r)
		}
	}
	want := []string{
		"linux direct", "kernel direct", "xdp direct", "lpm-trie direct",
		"kernel attachments", "kernel pseudowire", "xdp attachments", "xdp pseudowire", "xdp-nic attachments", "xdp-nic pseudowire",
	}
	if !slices.Equal(paths, want) {
		t.Errorf("measured %q, want %q", paths, want)
	}
}
