package fleet

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// scheduler is a running "vroom scheduler", which switches the lab's hosts.
type scheduler struct {
	b   *bed.Bed
	cmd *exec.Cmd
	log string
}

// startScheduler takes the part of its file that says when to consolidate.
func startScheduler(b *bed.Bed, name, when string, args ...string) *scheduler {
	b.T.Helper()
	dir := b.T.TempDir()
	file, s := filepath.Join(dir, "scheduler.yaml"), &scheduler{b: b, log: filepath.Join(dir, "log")}
	b.Must(os.WriteFile(file, fmt.Appendf(nil, `%s
interval: 200ms
hold: 1s
power:
  command:
    on: [%q, lab, poweron, "{host}"]
    off: [%[2]q, lab, poweroff, "{host}"]
`, when, bed.Binary()), 0o600))
	log, err := os.Create(s.log)
	b.Must(err)
	defer log.Close()
	s.cmd = exec.Command(bed.Binary(), append([]string{"scheduler", "-f", file, "--allow-spof", "--parallel", "1"}, args...)...)
	s.cmd.Env, s.cmd.Stderr = append(os.Environ(), "VROOM_LAB="+b.Lab.Name()), log
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	// That signal comes when the thread ends, as those that enter the lab do.
	started, over := make(chan error), make(chan struct{})
	go func() {
		runtime.LockOSThread()
		started <- s.cmd.Start()
		<-over
	}()
	b.Must(<-started)
	b.T.Cleanup(func() {
		_ = s.end(syscall.SIGKILL) // It may have ended.
		close(over)
		b.T.Logf("the log of the %s scheduler:\n%s", name, s.said())
	})
	return s
}

func (s *scheduler) said() string {
	log, _ := os.ReadFile(s.log)
	return string(log)
}

func (s *scheduler) await(words string) {
	s.b.T.Helper()
	s.b.Await(func() error {
		if !strings.Contains(s.said(), words) {
			return fmt.Errorf("the scheduler has not said %q", words)
		}
		return nil
	})
}

func (s *scheduler) end(signal syscall.Signal) error {
	if err := s.cmd.Process.Signal(signal); err != nil {
		return err
	}
	return s.cmd.Wait()
}

// awaitStatus waits for a phase, and the states of the hosts that are not on.
func awaitStatus(b *bed.Bed, want string, args ...string) (status fleet.SchedulerStatus) {
	b.T.Helper()
	b.Await(func() error {
		status = fleet.SchedulerStatus{}
		outcome := b.Vroom(append([]string{"scheduler", "status", "-o", "json"}, args...)...)
		if json.Unmarshal([]byte(outcome.Stdout), &status) != nil {
			return fmt.Errorf("status: %+v", outcome)
		}
		got := string(status.Phase)
		for _, host := range status.Hosts {
			got += " " + host.State
		}
		if status.Halt != nil {
			got += " halted"
		}
		if got != want {
			return fmt.Errorf("the status is %q, not %q", got, want)
		}
		return nil
	})
	return status
}

// awaitMigration returns the first that runs and is no dry run.
func awaitMigration(b *bed.Bed, s *scheduler) (running *vroomv1.Migration) {
	b.T.Helper()
	s.await("moving a router")
	b.Await(func() error {
		all, _ := b.Lab.Client().Migrations(b.Context())
		if i := slices.IndexFunc(all, func(m *vroomv1.Migration) bool { return m.GetResult() == vroomv1.Result_RESULT_RUNNING }); i >= 0 {
			running = all[i]
			return nil
		}
		return fmt.Errorf("none of %d migrations runs", len(all))
	})
	return running
}

func acrossDiamond(stream uint64) witness.Plan {
	return witness.Plan{
		Paths:      []witness.Path{{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 1000, Stream: stream}},
		Neighbours: map[string]int{"r1": 2, "r2": 4, "r3": 2},
	}
}

// nightUntil is a timetable whose night began an hour ago, far from UTC.
func nightUntil(b *bed.Bed, morning time.Time) string {
	zone, err := time.LoadLocation("Asia/Kathmandu")
	b.Must(err)
	return fmt.Sprintf("timezone: %s\nwake_ahead: 3s\ntimetable: [{from: %q, to: %q}]",
		zone, time.Now().Add(-time.Hour).In(zone).Format(time.TimeOnly), morning.In(zone).Format(time.TimeOnly))
}

// Three leaders share the day. The first is killed in the first move, the second
// switches the hosts off, and the third has a timetable whose morning is near.
func TestACompressedDay(t *testing.T) {
	etcd := []string{"--etcd", etcdtest.Start(t).URL}
	b := bed.Up(t, "diamond", lab.Options{})
	byDay, night := placement(b), nightUntil(b, time.Now().Add(time.Hour))
	validate.Unnoticed(b, acrossDiamond(1e6), validate.Steady, func(*witness.Witness) {
		first := startScheduler(b, "first", night, etcd...)
		first.await("leading")
		second := startScheduler(b, "second", night, etcd...)
		awaitMigration(b, first)
		_ = first.end(syscall.SIGKILL) // The error is the signal.

		status := awaitStatus(b, "consolidated off off off", etcd...)
		answers, _ := b.Lab.Client().Hosts(b.Context())
		if len(answers) != 1 || answers[0].GetRouters() != 3 || !strings.Contains(status.Leader, fmt.Sprint(second.cmd.Process.Pid)) {
			t.Fatalf("at night %s leads, and these answer: %v", status.Leader, answers)
		}

		morning := time.Now().Add(5 * time.Second).Truncate(time.Second)
		third := startScheduler(b, "third", nightUntil(b, morning), etcd...)
		third.await("standing by")
		b.Must(second.end(syscall.SIGTERM))
		if awaitMigration(b, third); time.Now().Before(morning) {
			t.Error("a router moved before the morning")
		}
		awaitStatus(b, "spread", etcd...)
		b.Must(third.end(syscall.SIGTERM))
	})
	hosts, err := b.Lab.Client().Hosts(b.Context())
	if now := placement(b); err != nil || !maps.Equal(now, byDay) || slices.ContainsFunc(hosts, func(h *vroomv1.Host) bool { return len(h.GetCordons()) > 0 }) {
		t.Errorf("the day began with %v, and ends with %v on %v: %v", byDay, now, hosts, err)
	}
}
