package stock

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestMain(m *testing.M) {
	controlplane.Reexec()
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestRouterOutlivesItsBaseline(t *testing.T) {
	cache := setup.Cache{Dir: setup.DefaultDir()}
	criuRoot, frr, store := must(cache.CRIU(t.Context())), must(cache.Image(t.Context(), "frr")), must(image.Open(t.TempDir()))
	if err := store.Put(frr.Digest, bytes.NewReader(must(os.ReadFile(frr.Path)))); err != nil {
		t.Fatal(err)
	}
	var network *os.File
	err := thread.Disposable(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		network = must(os.Open("/proc/thread-self/ns/net"))
		return exec.Command("sh", "-ec", "ip link set lo up; ip link add eth1 up type bridge; ip address add 10.0.0.1/24 dev eth1").Run()
	})
	if err != nil {
		t.Fatal(err)
	}
	defer network.Close()
	spec := controlplane.Spec{
		Name: "r1", Daemon: "frr", Image: must(store.Root(frr.Digest)), Dir: t.TempDir(), Network: fmt.Sprintf("/proc/self/fd/%d", network.Fd()),
	}
	router := must(controlplane.Start(t.Context(), spec, []*pb.File{
		{Path: "/etc/frr/daemons", Content: []byte("bgpd=yes\n")},
		{Path: "/etc/frr/frr.conf", Content: []byte("router bgp 65001\n neighbor 10.0.0.2 remote-as 65002\n neighbor 10.0.0.2 passive\n")},
	}))
	defer func() { _ = router.Destroy() }()

	for range 2 {
		dir := t.TempDir()
		if _, err := Restore(criuRoot, router.PID(), dir); err == nil {
			t.Error("an empty folder was restored")
		}
		must(Dump(criuRoot, router.PID(), dir))
		var memory int64
		for _, name := range must(filepath.Glob(filepath.Join(dir, "pages-*.img"))) {
			memory += must(os.Stat(name)).Size()
		}
		if memory < 5<<20 {
			t.Errorf("the dump holds only %d bytes of memory", memory)
		}
		must(Restore(criuRoot, router.PID(), dir))
	}
	session := must(router.Exec([]string{"vtysh", "-c", "show running-config"}, nil))
	defer session.Close()
	var output bytes.Buffer
	if must(session.Wait(t.Context(), &output, &output)); !strings.Contains(output.String(), "router bgp 65001") {
		t.Errorf("the router answers %s", &output)
	}
}
