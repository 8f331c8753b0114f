package setup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/deploy"
)

// finisher turns a built root into the folder that the cache keeps.
type finisher func(root, dir string) error

func (c Cache) path(name string) (string, error) {
	key, err := recipeKey(name)
	if err != nil {
		return "", err
	}
	return filepath.Abs(filepath.Join(c.Dir, key))
}

func (c Cache) built(name string) (string, bool) {
	dir, err := c.path(name)
	if err == nil {
		_, err = os.Stat(dir)
	}
	return dir, err == nil
}

// ensure returns an item's folder. The folder appears whole or not at all.
func (c Cache) ensure(ctx context.Context, name string, finish finisher) (string, error) {
	dir, ok := c.built(name)
	if ok {
		return dir, nil
	}
	if os.Geteuid() != 0 {
		return "", fmt.Errorf("cannot build %s without being root; run \"sudo vroom setup %s\"", name, name)
	}
	return c.produce(ctx, name, dir, deploy.Recipes, finish)
}

// produce runs images/build.sh of recipes, unless another process does so first.
func (c Cache) produce(ctx context.Context, name, dir string, recipes fs.FS, finish finisher) (string, error) {
	lock, err := c.lock(ctx, name)
	if err != nil {
		return "", fmt.Errorf("cannot build %s: %w", name, err)
	}
	defer lock.Close()
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	c.report("building %s from Debian's packages (once; it is kept in %s)", name, c.Dir)
	start := time.Now()
	if err := build(ctx, name, dir, recipes, finish); err != nil {
		return "", fmt.Errorf("cannot build %s: %w", name, err)
	}
	c.report("built %s in %.0f s", name, time.Since(start).Seconds())
	return dir, nil
}

func (c Cache) report(format string, args ...any) {
	if c.Progress != nil {
		fmt.Fprintf(c.Progress, format+"\n", args...)
	}
}

// lock polls, since a blocking flock cannot be cancelled.
func (c Cache) lock(ctx context.Context, name string) (*os.File, error) {
	if err := os.MkdirAll(c.Dir, 0o755); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(filepath.Join(c.Dir, "."+name+".lock"), os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	for first := true; ; first = false {
		err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return f, nil
		}
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errors.Join(err, f.Close())
		}
		if first {
			c.report("waiting for another build of %s", name)
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), f.Close())
		}
	}
}

func build(ctx context.Context, name, dir string, recipes fs.FS, finish finisher) error {
	cache := filepath.Dir(dir)
	// The name is fixed, so that the next build clears what a crash left.
	work := filepath.Join(cache, "."+name+".build")
	if err := os.RemoveAll(work); err != nil {
		return err
	}
	defer os.RemoveAll(work)
	if err := os.CopyFS(work, recipes); err != nil {
		return err
	}
	root, done := filepath.Join(work, "root"), filepath.Join(work, "done")
	if err := runRecipe(ctx, filepath.Join(work, "images", "build.sh"), name, root, filepath.Join(cache, "downloads")); err != nil {
		return err
	}
	if err := finish(root, done); err != nil {
		return err
	}
	if err := flush(done); err != nil {
		return err
	}
	if err := os.Rename(done, dir); err != nil {
		return err
	}
	link := filepath.Join(work, "link")
	if err := os.Symlink(filepath.Base(dir), link); err != nil {
		return err
	}
	return os.Rename(link, filepath.Join(cache, name))
}

func runRecipe(ctx context.Context, script, name, root, downloads string) error {
	if _, err := exec.LookPath("mmdebstrap"); err != nil {
		return errors.New(`mmdebstrap is missing; run "apt-get install mmdebstrap"`)
	}
	mirror, err := findMirror(ctx)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "sh", script, name, root, mirror, downloads)
	// Whatever mmdebstrap mounts stays out of this machine's view.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Unshareflags: unix.CLONE_NEWNS}
	cmd.Cancel = func() error { return unix.Kill(-cmd.Process.Pid, unix.SIGKILL) }
	output, err := cmd.CombinedOutput()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err != nil {
		lines := strings.Split(strings.TrimSpace(string(output)), "\n")
		return fmt.Errorf("its recipe failed (%w), ending with:\n  %s", err, strings.Join(lines[max(0, len(lines)-12):], "\n  "))
	}
	return nil
}

func flush(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() && !entry.Type().IsRegular() {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		return errors.Join(f.Sync(), f.Close())
	})
}
