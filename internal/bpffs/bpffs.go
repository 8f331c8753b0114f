// Package bpffs makes BPF file systems that have one owner each, so that
// removing one removes all that was pinned there.
package bpffs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func isMounted(dir string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(dir, &stat) == nil && stat.Type == unix.BPF_FS_MAGIC
}

// Mount mounts a new one at dir, which it makes, unless one is there.
func Mount(dir string) error {
	if isMounted(dir) {
		return nil
	}
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		err = unix.Mount("vroom", dir, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=700")
	}
	if err != nil {
		return fmt.Errorf("mount a BPF file system at %s: %w", dir, err)
	}
	return nil
}

// Remove undoes as much of Mount as was done.
func Remove(dir string) error {
	if isMounted(dir) {
		// A shell in the folder would keep the file system, and so its pins. The
		// kernel's own files there cannot be removed, and hold no memory.
		pins, _ := os.ReadDir(dir)
		for _, pin := range pins {
			_ = os.Remove(filepath.Join(dir, pin.Name()))
		}
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			return fmt.Errorf("unmount %s: %w", dir, err)
		}
	}
	if err := os.Remove(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
