package bed

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Outcome is how a run of vroom ended.
type Outcome struct {
	Status         int
	Stdout, Stderr string
}

// Vroom runs the command line, as an operator would.
func Vroom(t *testing.T, env []string, args ...string) Outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), Binary(), args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return Outcome{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// Vroom runs the command line against this lab.
func (b *Bed) Vroom(args ...string) Outcome {
	b.T.Helper()
	return Vroom(b.T, []string{"VROOM_LAB=" + b.Lab.Name()}, args...)
}

// Apply creates the routers of a manifest in this lab.
func (b *Bed) Apply(manifest string) {
	b.T.Helper()
	if outcome := b.Vroom("apply", "-f", manifest); outcome.Status != 0 {
		b.T.Fatal(outcome.Stderr)
	}
}
