package lab

import (
	"errors"
	"os"
	"path/filepath"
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
	if left, _ := filepath.Glob(root + "/*/*"); len(left) != 1 || left[0] != foreign.path("precious") {
		t.Errorf("left: %v", left)
	}
}
