package bed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
)

// scratch holds the binary and the labs of one run.
var scratch string

// Main builds vroom, unless $VROOM_TEST_BINARY names it, and runs the tests.
func Main(m *testing.M) {
	if err := prepare(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

func prepare() (err error) {
	if os.Geteuid() != 0 {
		return errors.New("the end-to-end tests make namespaces, which needs root")
	}
	if scratch, err = os.MkdirTemp("/var/tmp", "vroom"); err != nil {
		return err
	}
	err = errors.Join(os.Setenv("VROOM_LAB_DIR", filepath.Join(scratch, "labs")), os.Unsetenv("VROOM_LAB"), os.Unsetenv("VROOM_CONFIG"), os.Unsetenv("VROOM_CONTEXT"))
	if err != nil || os.Getenv("VROOM_TEST_BINARY") != "" {
		return err
	}
	build := exec.Command("go", "build", "-o", Binary(), "github.com/vroom-net/vroom/cmd/vroom")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	return build.Run()
}

// Binary is the vroom under test.
func Binary() string {
	if path := os.Getenv("VROOM_TEST_BINARY"); path != "" {
		return path
	}
	return filepath.Join(scratch, "vroom")
}

// frrRoot unpacks FRR for routers that vroom does not manage.
var frrRoot = sync.OnceValues(func() (string, error) {
	built, err := setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}.Image(context.Background(), "frr")
	if err != nil {
		return "", err
	}
	store, err := image.Open(filepath.Join(scratch, "images"))
	if err != nil {
		return "", err
	}
	archive, err := built.Open()
	if err != nil {
		return "", err
	}
	defer archive.Close()
	if err := store.Put(built.Digest, archive); err != nil {
		return "", err
	}
	return store.Root(built.Digest)
})
