package schedule

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/atomicfile"
)

// Folder is the Seat of a fleet without etcd. The kernel frees its locks when
// their process ends.
type Folder string

func (f Folder) String() string { return filepath.Join(string(f), "state.json") }

// Change implements Store. The folder itself is the lock, since the file is replaced.
func (f Folder) Change(_ context.Context, change func([]byte) ([]byte, error)) error {
	dir, err := os.Open(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("no scheduler has run with its state in %s; name its folder with --state-dir, or its etcd with --etcd", string(f))
	} else if err != nil {
		return err
	}
	defer dir.Close()
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		return fmt.Errorf("cannot lock %s: %w", string(f), err)
	}
	old, err := os.ReadFile(f.String())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	content, err := change(old)
	if err != nil || content == nil {
		return err
	}
	return atomicfile.Write(f.String(), append(content, '\n'), 0o644)
}

func (f Folder) leaderFile() string { return filepath.Join(string(f), "leader") }

// Lead implements Seat.
func (f Folder) Lead(ctx context.Context, waiting func(leader string)) (*Term, error) {
	if err := os.MkdirAll(string(f), 0o755); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(f.leaderFile(), os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	for last := ""; ; {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			break
		}
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errors.Join(fmt.Errorf("cannot lock %s: %w", file.Name(), err), file.Close())
		}
		if leader, _ := f.Leader(ctx); leader != last {
			last = leader
			waiting(leader)
		}
		if err := sleep(ctx, 200*time.Millisecond); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	if err := os.WriteFile(file.Name(), fmt.Appendf(nil, "process %d", os.Getpid()), 0o644); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Term{Store: f, Resign: func() { file.Close() }}, nil
}

// Leader implements Seat.
func (f Folder) Leader(context.Context) (string, error) {
	file, err := os.Open(f.leaderFile())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	defer file.Close()
	if err := unix.Flock(int(file.Fd()), unix.LOCK_SH|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
		return "", err
	}
	name, err := os.ReadFile(file.Name())
	return string(name), err
}
