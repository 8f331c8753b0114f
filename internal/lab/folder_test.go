package lab

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestDownRemovesOnlyLabs(t *testing.T) {
	root := t.TempDir()
	t.Setenv("VROOM_LAB_DIR", root)
	crashed, foreign := folder(filepath.Join(root, "crashed")), folder(filepath.Join(root, "diamond"))
	if err := errors.Join(crashed.create(record{Version: recordVersion}), os.MkdirAll(foreign.path("precious"), 0o700)); err != nil {
		t.Fatal(err)
	}
	if _, err := Find(""); !errors.Is(err, ErrNoLab) {
		t.Errorf("a crashed lab is current: %v", err)
	}
	if _, err := Up(t.Context(), "diamond", Options{Binary: "true"}); err == nil || !strings.Contains(err.Error(), "in the way") {
		t.Errorf("up over a foreign folder: %v", err)
	}
	if _, err := Up(t.Context(), "dumbbell", Options{Binary: "true"}); err == nil || !strings.Contains(err.Error(), "it ended") {
		t.Errorf("up with a binary that is not vroom: %v", err)
	}
	if _, err := Down(""); !errors.Is(err, ErrNoLab) {
		t.Error(err)
	}
	if _, err := Down("crashed"); !errors.Is(err, ErrNoLab) || err.Error() != "lab crashed is not up" {
		t.Errorf("down by name: %v", err)
	}
	if left, _ := filepath.Glob(root + "/*/*"); len(left) != 1 || left[0] != foreign.path("precious") {
		t.Errorf("left: %v", left)
	}
}

// The sample is as the first release stored it, and is never made anew.
func TestFormat1StillOpens(t *testing.T) {
	want := record{
		Version: 1, Binary: "/usr/bin/vroom", Hosts: []string{"h1", "h2"}, Plain: []string{"pc1"}, Routers: []string{"r1"},
		UnderlayRate: 1e9, Segments: []string{"seg1"}, Cables: map[string][]string{"h1": {"cable1"}},
	}
	if got, err := folder("testdata/format1").readRecord(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
