package setup

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/image"
)

func TestPickMirror(t *testing.T) {
	const (
		vendor   = "http://vendor.example/repo/ bookworm main\n"
		security = "http://mirror.example/debian-security/ bookworm-security main\n"
		debian   = "http://mirror.example/debian/ bookworm main\n"
	)
	for sources, want := range map[string]string{
		security + vendor + debian: "http://mirror.example/debian/",
		vendor + "http://own.example/d/ trixie main\nhttp://own.example/d/ trixie-updates main\n": "http://own.example/d/",
		security + "http://other.example/ubuntu/ noble main\n":                                    "",
	} {
		if got := pickMirror(sources); got != want {
			t.Errorf("got %q, want %q, from\n%s", got, want, sources)
		}
	}
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
}

func TestFailedBuildSaysWhyAndLeavesNothing(t *testing.T) {
	needRoot(t)
	t.Setenv("VROOM_MIRROR", "copy://"+t.TempDir())
	cache := Cache{Dir: t.TempDir()}
	if _, err := cache.Image(t.Context(), "bird"); err == nil || !strings.Contains(err.Error(), "apt-get update") {
		t.Errorf("got %v", err)
	}
	if left, _ := filepath.Glob(filepath.Join(cache.Dir, "*bird2*")); len(left) != 1 || cache.HasImage("bird2") {
		t.Errorf("more than the lock is left: %v", left)
	}
}

// The images are built here only if the machine's cache lacks them.
func TestImagesRunAndHoldNothingOfThisMachine(t *testing.T) {
	needRoot(t)
	store, err := image.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]struct{ command, output string }{
		"frr":   {"/usr/lib/frr/bgpd --version; id -Gn root; vtysh -c 'show version' || true", "root frrvty\nExiting: failed to connect"},
		"bird2": {"bird --version", "BIRD version 2."},
		"bird3": {"bird --version", "BIRD version 3."},
	} {
		built, err := Cache{Dir: DefaultDir()}.Image(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		archive, err := os.ReadFile(built.Path)
		if err != nil {
			t.Fatal(err)
		}
		if err := store.Put(built.Digest, bytes.NewReader(archive)); err != nil {
			t.Fatal(err)
		}
		root, _ := store.Root(built.Digest)
		script := "/usr/bin/tini --version; ip -V; stty --version; " + want.command
		output, err := exec.Command("chroot", root, "/bin/sh", "-ec", script).CombinedOutput()
		if err != nil || !strings.Contains(string(output), want.output) {
			t.Errorf("%s: %v: %s", name, err, output)
		}
		for _, path := range []string{"etc/apt", "etc/hostname", "etc/resolv.conf", "var/cache", "var/lib/apt"} {
			if _, err := os.Lstat(filepath.Join(root, path)); err == nil {
				t.Errorf("%s holds %s", name, path)
			}
		}
	}
}
