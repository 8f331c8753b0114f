package guest

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
)

const repository = "../.."

//go:embed init.sh
var initScript []byte

// packPayload returns a disk with vroom, the jobs, and what they need of the cache.
func packPayload(t *testing.T, cache setup.Cache, jobs []job) string {
	t.Helper()
	dir := t.TempDir()
	unpack(t, copyCache(t, cache, filepath.Join(dir, "cache")), filepath.Join(dir, "images"))
	run(t, "go", "build", "-ldflags=-s", "-o", dir, "./cmd/vroom")

	var list []byte
	for _, j := range jobs {
		home := filepath.Join(dir, j.dir)
		run(t, "go", "test", "-c", "-vet=off", "-tags=guest", "-ldflags=-s", "-o", filepath.Join(home, "tests"), "./"+j.dir)
		if data := filepath.Join(j.dir, "testdata"); exists(filepath.Join(repository, data)) {
			run(t, "cp", "-a", data, home)
		}
		list = fmt.Appendln(list, j.dir, j.pattern())
	}
	must(t, os.WriteFile(filepath.Join(dir, "jobs"), list, 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "init.sh"), initScript, 0o600))
	return packDisk(t, dir)
}

// copyCache makes a cache with CRIU and FRR's image, and returns the image.
func copyCache(t *testing.T, cache setup.Cache, dir string) setup.Image {
	t.Helper()
	criu, err := cache.CRIU(t.Context())
	must(t, err)
	frr, err := cache.Image(t.Context(), "frr")
	must(t, err)
	must(t, os.Mkdir(dir, 0o755))
	run(t, "cp", "-a", criu, filepath.Dir(frr.Path), dir)
	must(t, os.Symlink(filepath.Base(criu), setup.Cache{Dir: dir}.LatestCRIU()))
	return frr
}

func packDisk(t *testing.T, dir string) string {
	t.Helper()
	disk := filepath.Join(t.TempDir(), "payload.ext4")
	run(t, "mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", dir, disk, "1G")
	return disk
}

// unpack makes a store that holds an image, for the guest's hosts to share.
func unpack(t *testing.T, built setup.Image, dir string) {
	t.Helper()
	store, err := image.Open(dir)
	must(t, err)
	archive, err := built.Open()
	must(t, err)
	defer archive.Close()
	must(t, store.Put(built.Digest, archive))
}

// pattern is the argument of -test.run.
func (j job) pattern() string {
	return "^" + strings.ReplaceAll(strings.Join(j.tests, "$|^"), "/", "$/^") + "$"
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Env = repository, append(os.Environ(), "CGO_ENABLED=0", "GOARCH=amd64")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, output)
	}
}
