package controlplane

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/setup"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

var (
	cache    = setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}
	imageDir string
)

func TestMain(m *testing.M) {
	Reexec()
	if len(os.Args) == 2 && workloads[os.Args[1]] != nil {
		fmt.Println(workloads[os.Args[1]]())
		os.Exit(1)
	}
	var err error
	if imageDir, err = os.MkdirTemp("", "vroom-images"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(imageDir)
	m.Run()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testEngine(t testing.TB, tracking string) *Engine {
	t.Helper()
	root, err := cache.CRIU(t.Context())
	must(t, err)
	engine, err := NewEngine(root, tracking)
	if err != nil {
		t.Skip(err)
	}
	return engine
}

func newFolderInMemory() (string, error) { return os.MkdirTemp("/dev/shm", "vroom-test-") }

// emptySpec returns a spec with a folder and a network namespace of its own.
func emptySpec(t testing.TB) Spec {
	t.Helper()
	network, err := newNetwork()
	must(t, err)
	dir, err := newFolderInMemory()
	must(t, err)
	t.Cleanup(func() {
		_ = network.Close()
		_ = os.RemoveAll(dir)
	})
	return Spec{Name: "r1", Image: "/", Dir: dir, Network: fdPath(network)}
}

// routerSpec is emptySpec with the image of a daemon.
func routerSpec(t testing.TB, daemon string) Spec {
	t.Helper()
	archive, err := cache.Image(t.Context(), daemon)
	must(t, err)
	store, err := image.Open(imageDir)
	must(t, err)
	file, err := archive.Open()
	must(t, err)
	defer file.Close()
	must(t, store.Put(archive.Digest, file))
	spec := emptySpec(t)
	spec.Daemon = daemon
	spec.Image, err = store.Root(archive.Digest)
	must(t, err)
	return spec
}

// workloads are programs that this test binary can be in a container.
var workloads = map[string]func() error{"churn-memory": churnMemory, "hold-sockets": holdSockets}

func startWorkload(t testing.TB, name string) *Container {
	t.Helper()
	self, err := os.ReadFile("/proc/self/exe")
	must(t, err)
	d := daemon{
		command: []string{"/bin/sh", "-c", "chmod +x /workload && /workload " + name + "; exit"}, runDir: "run/none",
		ready: func(root *os.Root, _ proc.Tree) bool { return exists(root, "ready") },
	}
	c, err := d.start(t.Context(), emptySpec(t), []*pb.File{{Path: "/workload", Content: self}})
	must(t, err)
	t.Cleanup(func() { _ = c.Destroy() })
	return c
}

func start(t testing.TB, spec Spec, files ...*pb.File) *Container {
	t.Helper()
	c, err := Start(t.Context(), spec, files)
	must(t, err)
	t.Cleanup(func() { _ = c.Destroy() })
	return c
}

// run returns the output of a command that must succeed.
func run(t testing.TB, c *Container, command ...string) string {
	t.Helper()
	session, err := c.Exec(command, nil)
	must(t, err)
	defer session.Close()
	must(t, session.EndInput(func() {}))
	var out bytes.Buffer
	if status, err := session.Wait(t.Context(), &out, &out); err != nil || status != 0 {
		t.Fatalf("%v: status %d, %v: %s", command, status, err, &out)
	}
	return out.String()
}

// move takes a container to spec. between, if not nil, runs after pre-copy.
func move(t testing.TB, engine *Engine, c *Container, to Spec, between func(*Checkpoint) error) *Container {
	t.Helper()
	moved, _, err := engine.moveHere(t.Context(), c, to, between)
	if err != nil {
		t.Fatalf("%v%s", err, c.lastWords())
	}
	t.Cleanup(func() { _ = moved.Destroy() })
	return moved
}

// await waits until the container's log has grown by a line that contains text.
func await(t testing.TB, c *Container, text string) string {
	t.Helper()
	buffer := make([]byte, 1<<20)
	before, err := c.ReadLog(buffer, 0)
	must(t, err)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && c.Problem() == ""; time.Sleep(5 * time.Millisecond) {
		n, err := c.ReadLog(buffer, int64(before))
		must(t, err)
		for line := range strings.Lines(string(buffer[:n])) {
			if strings.Contains(line, text) && strings.HasSuffix(line, "\n") {
				return line
			}
		}
	}
	t.Fatalf("no %q came%s", text, c.lastWords())
	return ""
}
