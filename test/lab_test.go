package test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// machine runs vroom with a folder of labs to itself, as an operator would.
type machine struct {
	t   *testing.T
	dir string
	env []string
}

func newMachine(t *testing.T) machine {
	dir, err := os.MkdirTemp("/var/tmp", "vroom") //nolint:usetesting // t.TempDir is too long for a socket's name.
	if err != nil {
		t.Fatal(err)
	}
	m := machine{t, dir, []string{"VROOM_LAB_DIR=" + dir}}
	t.Cleanup(func() {
		down := exec.Command(bed.Binary(), "lab", "down")
		down.Env = m.env
		if err := errors.Join(down.Run(), os.Remove(dir)); err != nil {
			t.Error(err)
		}
	})
	return m
}

func (m machine) run(status int, args ...string) bed.Outcome {
	m.t.Helper()
	outcome := bed.Vroom(m.t, m.env, args...)
	if outcome.Status != status {
		m.t.Fatalf("vroom %s: want status %d, got %+v", strings.Join(args, " "), status, outcome)
	}
	return outcome
}

// interrupt signals a command once it has printed a line that begins so, and
// returns its exit status.
func (m machine) interrupt(line string, signal os.Signal, args ...string) int {
	m.t.Helper()
	cmd := exec.CommandContext(m.t.Context(), bed.Binary(), args...)
	cmd.Env = append(os.Environ(), m.env...)
	stderr, err := cmd.StderrPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		m.t.Fatal(err)
	}
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		if strings.HasPrefix(lines.Text(), line) {
			if err := cmd.Process.Signal(signal); err != nil {
				m.t.Error(err)
			}
		}
	}
	_ = cmd.Wait() // The status says it all.
	return cmd.ProcessState.ExitCode()
}

// processes lists those whose arguments name the labs' folder. Those of routers
// do not, but they cannot outlive their hosts.
func (m machine) processes() (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/cmdline") // The pattern is sound.
	for _, path := range paths {
		var pid int
		args, _ := os.ReadFile(path) // It may have ended.
		if _, err := fmt.Sscanf(path, "/proc/%d/", &pid); err == nil && strings.Contains(string(args), m.dir+"/") {
			pids = append(pids, pid)
		}
	}
	return pids
}

func (m machine) awaitNoProcess() {
	m.t.Helper()
	(&bed.Bed{T: m.t}).Await(func() error {
		if pids := m.processes(); len(pids) > 0 {
			return fmt.Errorf("processes %v are left", pids)
		}
		return nil
	})
}

func (m machine) checkNothingLeft() {
	m.t.Helper()
	if files, _ := filepath.Glob(m.dir + "/*"); len(files) > 0 || len(m.processes()) > 0 {
		m.t.Errorf("left behind: files %v, processes %v", files, m.processes())
	}
}

func ownLinksAndMounts(t *testing.T) string {
	links, err := net.Interfaces()
	mounts, mountsErr := os.ReadFile("/proc/thread-self/mountinfo")
	if err := errors.Join(err, mountsErr); err != nil {
		t.Fatal(err)
	}
	return fmt.Sprint(links, string(mounts))
}

func TestLabCommands(t *testing.T) {
	m, before := newMachine(t), ownLinksAndMounts(t)
	m.run(0, "lab", "up", "diamond")
	if now := ownLinksAndMounts(t); now != before {
		t.Errorf("the machine's links and mounts were\n%s\nand are\n%s", before, now)
	}
	if outcome := m.run(1, "lab", "up", "diamond"); !strings.Contains(outcome.Stderr, "up already") {
		t.Errorf("%+v", outcome)
	}
	var routers []struct{ Name, Host, State string }
	if err := json.Unmarshal([]byte(m.run(0, "get", "routers", "-o", "json").Stdout), &routers); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(routers); got != "[{r1 h1 running} {r2 h2 running} {r3 h3 running}]" {
		t.Errorf("routers: %s", got)
	}
	for _, node := range []string{"pc1", "h2", "r3"} {
		if got := m.run(7, "lab", "exec", node, "--", "sh", "-c", "uname -n; exit 7").Stdout; got != node+"\n" {
			t.Errorf("%s calls itself %q", node, got)
		}
	}
	script := "trap 'exit 9' TERM; echo ready >&2; while :; do sleep 0.05; done"
	if status := m.interrupt("ready", syscall.SIGTERM, "lab", "exec", "pc1", "--", "sh", "-c", script); status != 9 {
		t.Errorf("the command did not get the signal: status %d", status)
	}

	if got := m.run(0, "lab", "exec", "h2", "--", "ls", m.dir+"/diamond/hosts").Stdout; got != "h2\n" {
		t.Errorf("h2 sees the folders of %q", got)
	}
	clock := func(host string) string {
		return m.run(0, "lab", "exec", host, "--", "cat", "/proc/1/timens_offsets").Stdout
	}
	if clock("h1") == clock("h2") || clock("h2") == clock("h3") {
		t.Error("hosts share a clock")
	}
	m.run(0, "lab", "down")
	m.checkNothingLeft()
	m.run(0, "lab", "down")
}

func TestLabLeavesNothing(t *testing.T) {
	t.Run("Ctrl-C", func(t *testing.T) {
		m := newMachine(t)
		if status := m.interrupt("starting r1", os.Interrupt, "lab", "up", "diamond"); status != 1 {
			t.Errorf("status %d", status)
		}
		m.checkNothingLeft()
	})
	t.Run("killed on the way up", func(t *testing.T) {
		m := newMachine(t)
		if status := m.interrupt("starting r1", os.Kill, "lab", "up", "diamond"); status != -1 {
			t.Errorf("status %d", status)
		}
		m.awaitNoProcess()
		m.run(0, "lab", "down")
		m.checkNothingLeft()
	})
	t.Run("agents killed in a freeze", func(t *testing.T) {
		m := newMachine(t)
		m.run(0, "lab", "up", "diamond")
		m.interrupt("paused at", os.Kill, "migrate", "r2", "--to", "h4", "--pause-at", "restored", "--max-freeze", "3s")
		m.run(0, "lab", "kill", "h2")
		m.run(0, "lab", "kill", "h4")
		m.run(0, "lab", "down")
		m.checkNothingLeft()
	})
}

func TestDemo(t *testing.T) {
	m := newMachine(t)
	var report struct {
		Migration struct {
			Result string
			Freeze float64 `json:"freeze_ms"`
		}
		Probes     []struct{ Sent, Lost, Duplicated int }
		Stream     struct{ Intact bool }
		Neighbours []struct{ State string }
	}
	output := m.run(0, "demo", "-o", "json").Stdout
	if err := json.Unmarshal([]byte(output), &report); err != nil {
		t.Fatal(err)
	}
	if report.Migration.Result != "done" || report.Migration.Freeze <= 0 || !report.Stream.Intact || len(report.Neighbours) != 4 ||
		len(report.Probes) != 2 || report.Probes[0].Sent < 100_000 || report.Probes[0].Lost != 0 {
		t.Error(output)
	}
	m.checkNothingLeft()
}
