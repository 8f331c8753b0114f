package agent

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/pki"
)

// TestMain starts over in namespaces of its own, where agents can run.
func TestMain(m *testing.M) {
	controlplane.Reexec()
	const inside = "VROOM_TEST_INSIDE"
	if os.Getenv(inside) != "" {
		m.Run()
		return
	}
	self, _ := os.Executable()
	cmd := exec.Command("sh", append([]string{"-ec", `mount -t proc proc /proc; ip link set lo up
		ip link add u0 up type veth peer u1; ip link set u1 up; ip address add 192.0.2.1/24 dev u0
		"$@"; exit`, "sh", self}, os.Args[1:]...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), inside+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testAgent is h1 on loopback. It has heard of h2.
type testAgent struct {
	configuration
	stop func()
}

func startAgent(t *testing.T, files pki.Files) testAgent {
	t.Helper()
	dir := t.TempDir()
	return runAgent(t, configuration{
		Name: "h1", StateDir: filepath.Join(dir, "state"), Socket: filepath.Join(dir, "api"), TLS: files,
		Listen: "127.0.0.1:7420", Metrics: "127.0.0.1:9420", Underlay: "192.0.2.1", Peers: map[string]string{"h2": "127.0.0.1:7421"},
	})
}

func runAgent(t *testing.T, config configuration) testAgent {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, config, slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError})))
	}()
	for {
		if conn, err := net.Dial("tcp", config.Listen); err == nil {
			conn.Close()
			break
		}
		select {
		case err := <-ended:
			cancel()
			t.Fatal(err)
		case <-time.After(5 * time.Millisecond):
		}
	}
	a := testAgent{config, sync.OnceFunc(func() {
		cancel()
		check(t, <-ended)
	})}
	t.Cleanup(a.stop)
	return a
}
