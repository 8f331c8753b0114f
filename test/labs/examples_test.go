package labs

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// inExamples runs the go command in the examples' module, without a network and
// with the vroom under test in its path.
func inExamples(t *testing.T, args ...string) string {
	t.Helper()
	bin := t.TempDir()
	if err := os.Symlink(bed.Binary(), filepath.Join(bin, "vroom")); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir = "../../examples"
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "CGO_ENABLED=0", "PATH="+bin+":"+os.Getenv("PATH"))
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, output)
	}
	return string(output)
}

func TestExampleTest(t *testing.T) {
	output := inExamples(t, "test", "-count=1", "-v", "./labtest")
	t.Log(output)
	if !strings.Contains(output, "--- PASS: TestMigrationLosesNothing") || strings.Count(output, " 0 lost") != 4 {
		t.Error("it has not passed with four flows of probes")
	}
	if left, _ := filepath.Glob(os.Getenv("VROOM_LAB_DIR") + "/test-*"); len(left) > 0 {
		t.Errorf("it has left %v", left)
	}
}

func TestManualShowsTheExampleTest(t *testing.T) {
	example, err1 := os.ReadFile("../../examples/labtest/migrate_test.go")
	manual, err2 := os.ReadFile("../../docs/api.md")
	_, function, found := bytes.Cut(example, []byte("\nfunc "))
	if err1 != nil || err2 != nil || !found || !bytes.Contains(manual, function) {
		t.Errorf("docs/api.md does not show the example as it is (%v, %v)", err1, err2)
	}
}
