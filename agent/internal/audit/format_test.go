package audit

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"
)

// The sample is as the first release wrote it, and is never made anew.
func TestFormat1IsKeptAndAddedTo(t *testing.T) {
	sample, err := os.ReadFile("testdata/format1.log")
	path := filepath.Join(t.TempDir(), "audit.log")
	if err != nil || os.WriteFile(path, sample, 0o600) != nil {
		t.Fatal("cannot copy the sample: ", err)
	}
	record(t, path, fileSize, Entry{Call: "Apply", Outcome: Started})
	want := Entry{
		Version: 1, Time: time.Date(2026, 12, 22, 3, 0, 0, 0, time.UTC), Caller: "night-shift", Role: "operator", From: "192.0.2.7:40112",
		Call: "Migrate", Routers: []string{"r1"}, Migration: "tqfets-kflot", To: "h2", Outcome: "ok",
	}
	if got := read(t, path, fileSize); len(got) != 2 || !reflect.DeepEqual(got[0], want) || got[1].Call != "Apply" {
		t.Errorf("the log holds %+v", got)
	}
}
