package criu

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAHungCRIUCanBeGivenUpOn(t *testing.T) {
	dir := t.TempDir()
	started := filepath.Join(dir, "started")
	script := "#!/bin/sh\n: >" + started + "\nkill -STOP $$\n"
	if err := errors.Join(unix.Mkfifo(started, 0o600), os.WriteFile(filepath.Join(dir, "criu"), []byte(script), 0o700)); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	aborted := errors.New("aborted")
	ctx, cancel := context.WithCancelCause(t.Context())
	go func() {
		_, _ = os.ReadFile(started) // returns once the script runs
		cancel(aborted)
	}()
	if _, err := (Tool{}).Describe(ctx); !errors.Is(err, aborted) {
		t.Errorf("got %v; want the abort", err)
	}
}
