package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func record(t *testing.T, path string, limit int64, entries ...Entry) {
	t.Helper()
	l, err := open(path, slog.Default(), limit)
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		l.Record(e)
	}
	l.Close()
}

// read returns the entries in all files, oldest first.
func read(t *testing.T, path string, limit int64) (entries []Entry) {
	t.Helper()
	files, _ := filepath.Glob(path + "*")
	for _, name := range slices.Backward(files) {
		text, _ := os.ReadFile(name)
		if info, err := os.Stat(name); err != nil || info.Mode() != 0o600 || info.Size() > limit || len(files) > 1+oldFiles {
			t.Fatalf("%s, of %d files, is %+v: %v", name, len(files), info, err)
		}
		for line := range bytes.Lines(text) {
			var e Entry
			if err := json.Unmarshal(line, &e); err != nil {
				t.Fatalf("%s: %v", line, err)
			}
			entries = append(entries, e)
		}
	}
	return entries
}

func TestTheLatestEntriesAreKeptAcrossRestarts(t *testing.T) {
	const limit, total = 1000, 100
	path := filepath.Join(t.TempDir(), "audit.log")
	for i := range total {
		record(t, path, limit, Entry{Migration: fmt.Sprint(i), Outcome: "ok"})
	}
	entries := read(t, path, limit)
	if len(entries) < 7*oldFiles || len(entries) == total {
		t.Errorf("%d entries are left", len(entries))
	}
	for i, e := range entries {
		if want := fmt.Sprint(total - len(entries) + i); e.Migration != want {
			t.Fatalf("got %+v in the place of %s", e, want)
		}
	}
}

func TestAFloodIsCountedAndHidesNoChange(t *testing.T) {
	const flood = 3000
	path, long := filepath.Join(t.TempDir(), "audit.log"), strings.Repeat("x\n", 1000)
	refusals := slices.Repeat([]Entry{{Outcome: Refused, Caller: long, Routers: slices.Repeat([]string{long}, 100)}}, flood)
	reads := slices.Repeat([]Entry{{Outcome: "ok", ReadOnly: true}}, flood)
	record(t, path, fileSize, slices.Concat(refusals, reads, []Entry{{Call: "Apply", Outcome: Started}})...)
	entries, accounted := read(t, path, fileSize), 0
	for _, e := range entries {
		accounted += 1 + e.Skipped
	}
	if last := entries[len(entries)-1]; accounted != 2*flood+1 || len(entries) > flood || last.Call != "Apply" {
		t.Errorf("%d lines account for %d entries, and the last is %+v", len(entries), accounted, last)
	}
	if first := entries[0]; len(first.Caller) != longestText || len(first.Routers) != 8 {
		t.Errorf("a stranger has written %+v", first)
	}
}
