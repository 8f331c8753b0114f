package controlplane

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

var (
	cache    = setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}
	imageDir string
)

func TestMain(m *testing.M) {
	Reexec()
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

// testSpec returns a spec with a folder and a network namespace of its own.
func testSpec(t testing.TB, imageName, daemon string) Spec {
	t.Helper()
	archive, err := cache.Image(t.Context(), imageName)
	must(t, err)
	store, err := image.Open(imageDir)
	must(t, err)
	if !store.Has(archive.Digest) {
		file, err := archive.Open()
		must(t, err)
		defer file.Close()
		must(t, store.Put(archive.Digest, file))
	}
	var network *os.File
	must(t, thread.Disposable(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); err != nil {
			return err
		}
		network, err = os.Open("/proc/thread-self/ns/net")
		return err
	}))
	t.Cleanup(func() { _ = network.Close() })
	root, err := store.Root(archive.Digest)
	must(t, err)
	return Spec{Name: "r1", Daemon: daemon, Image: root, Dir: filepath.Join(t.TempDir(), "r1"), Network: fdPath(network)}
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

// move takes a container to spec, calling between after the round of pre-copy.
func move(t testing.TB, engine *Engine, c *Container, to Spec, between func()) (moved *Container, first, last uint64) {
	t.Helper()
	restore, err := NewRestore(engine, to, engine.Precopies())
	must(t, err)
	defer func() { must(t, restore.Close()) }()
	checkpoint, err := c.NewCheckpoint(engine, restore.Receive)
	must(t, err)
	defer checkpoint.Close()
	defer func() { must(t, checkpoint.Thaw()) }()
	_, err = checkpoint.CopyFiles()
	must(t, err)
	first, err = checkpoint.CopyMemory()
	must(t, err)
	between()
	must(t, checkpoint.Arm(t.Context()))
	stop, err := checkpoint.Freeze(time.Second)
	must(t, err)
	t1 := time.Since(stop.At)
	last, err = checkpoint.Dump(t.Context())
	must(t, err)
	t2 := time.Since(stop.At)
	moved, err = restore.Run(t.Context(), stop.Monotonic, stop.Boot, 0)
	must(t, err)
	t.Cleanup(func() { _ = moved.Destroy() })
	t.Log("stop", t1, "dump", t2-t1, "restore", time.Since(stop.At)-t2, first, last, stop.Dropped)
	checkpoint.Surrender()
	restore.Resume()
	must(t, restore.Settle(t.Context()))
	checkpoint.disarm()
	must(t, c.Destroy())
	return moved, first, last
}

var _ = fmt.Sprint
var _ = strings.Cut
var _ sync.Mutex

func TestFRR(t *testing.T) {
	engine := testEngine(t, os.Getenv("TR"))
	c := start(t, testSpec(t, "frr", "frr"),
		&pb.File{Path: "/etc/frr/daemons", Content: []byte("bgpd=yes\nospfd=yes\nbfdd=yes\n")},
		&pb.File{Path: "/etc/frr/frr.conf", Content: []byte("router bgp 65000\n neighbor 10.0.0.2 remote-as 2\n neighbor 10.0.0.2 password secret\nrouter ospf\n")})
	t.Log(c.Survey())
	for range 3 {
		c, _, _ = move(t, engine, c, testSpec(t, "frr", "frr"), func() {})
		if out := run(t, c, "vtysh", "-c", "show run"); !strings.Contains(out, "secret") {
			t.Fatal(out)
		}
	}
}
