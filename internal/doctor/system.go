package doctor

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/setup"
)

const routerNamespaces = unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC

func probeRoot() error {
	if uid := os.Geteuid(); uid != 0 {
		return fmt.Errorf("this is user %d", uid)
	}
	return nil
}

func probeOverlay(ctx context.Context) (string, error) {
	dir, err := os.MkdirTemp("", "vroom-doctor-")
	if err != nil {
		return "", err
	}
	defer os.Remove(dir)
	return apart(unix.CLONE_NEWNS, func() error {
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return fmt.Errorf("cannot make mounts private: %w", err)
		}
		if err := unix.Mount("vroom", dir, "tmpfs", 0, ""); err != nil {
			return fmt.Errorf("cannot mount a tmpfs: %w", err)
		}
		for _, name := range []string{"lower", "upper", "work", "root"} {
			if err := os.Mkdir(filepath.Join(dir, name), 0o700); err != nil {
				return err
			}
		}
		if err := unix.Chdir(dir); err != nil {
			return err
		}
		if err := unix.Mount("vroom", "root", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work"); err != nil {
			return fmt.Errorf("cannot mount an overlay: %w", err)
		}
		return nil
	})(ctx)
}

func probePidfd() error {
	self, err := unix.PidfdOpen(os.Getpid(), 0)
	if err != nil {
		return fmt.Errorf("pidfd_open: %w", err)
	}
	defer unix.Close(self)
	taken, err := unix.PidfdGetfd(self, self, 0)
	if err != nil {
		return err
	}
	return unix.Close(taken)
}

func probeUserfaultfd() error {
	fd, _, errno := unix.Syscall(unix.SYS_USERFAULTFD, unix.O_CLOEXEC, 0, 0)
	if errno != 0 {
		return errno
	}
	return unix.Close(int(fd))
}

func probeImages(cache setup.Cache) probe {
	return func(context.Context) (string, error) {
		var built, missing []string
		for _, name := range setup.ImageNames() {
			if cache.HasImage(name) {
				built = append(built, name)
			} else {
				missing = append(missing, name)
			}
		}
		if len(missing) == 0 {
			return strings.Join(built, ", "), nil
		}
		if _, err := exec.LookPath("mmdebstrap"); err != nil {
			return "", fmt.Errorf("not built, and mmdebstrap is missing: %s", strings.Join(missing, ", "))
		}
		return "to be built on first use: " + strings.Join(missing, ", "), nil
	}
}
