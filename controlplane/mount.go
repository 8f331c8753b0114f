package controlplane

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// mount is a file system that is in no mount table. It ends with the last
// descriptor for it, so a crash cannot leave it behind.
type mount struct {
	*os.Root
	handle *os.File
}

type mountOption struct{ key, value string }

func newMount(fsType string, options ...mountOption) (*mount, error) {
	config, err := unix.Fsopen(fsType, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("mount %s: %w", fsType, err)
	}
	defer unix.Close(config)
	for _, option := range append(options, mountOption{"source", "vroom"}) {
		if err := unix.FsconfigSetString(config, option.key, option.value); err != nil {
			return nil, fmt.Errorf("mount %s with %s: %w", fsType, option.key, err)
		}
	}
	if err := unix.FsconfigCreate(config); err != nil {
		return nil, fmt.Errorf("mount %s: %w", fsType, err)
	}
	fd, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mount %s: %w", fsType, err)
	}
	handle := os.NewFile(uintptr(fd), fsType)
	root, err := os.OpenRoot(fdPath(handle))
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return &mount{Root: root, handle: handle}, nil
}

func (m *mount) close() {
	_ = m.Close()
	_ = m.handle.Close()
}

// mountScratch makes room for a checkpoint, which holds passwords: in memory,
// and out of every other process's sight.
func mountScratch() (*mount, error) {
	return newMount("tmpfs", mountOption{"mode", "0700"}, mountOption{"size", "90%"})
}

func (s Spec) upperDir() string   { return filepath.Join(s.Dir, "files") }
func (s Spec) mountPoint() string { return filepath.Join(s.Dir, "root") }

// mountRoot lays the router's own files over its image.
func mountRoot(spec Spec) (*mount, error) {
	if err := os.MkdirAll(spec.mountPoint(), 0o700); err != nil {
		return nil, err
	}
	// These features would put things in the upper folder that mean nothing
	// on another host.
	options := []mountOption{{"redirect_dir", "off"}, {"metacopy", "off"}, {"index", "off"}}
	for _, layer := range []mountOption{{"lowerdir", spec.Image}, {"upperdir", spec.upperDir()}, {"workdir", filepath.Join(spec.Dir, "work")}} {
		if layer.key != "lowerdir" {
			// The upper folder's mode is that of the router's root.
			if err := errors.Join(os.MkdirAll(layer.value, 0o700), os.Chmod(layer.value, 0o755)); err != nil { // Dir is private
				return nil, err
			}
		}
		dir, err := os.Open(layer.value)
		if err != nil {
			return nil, err
		}
		defer dir.Close()
		// By descriptor, since an option cannot hold every path.
		options = append(options, mountOption{layer.key, fdPath(dir)})
	}
	root, err := newMount("overlay", options...)
	if err != nil {
		return nil, err
	}
	if err := makeDevices(root.Root); err != nil {
		root.close()
		return nil, err
	}
	return root, nil
}

// attachPrivately gives the calling thread a mount namespace of its own, and
// puts a mount there.
func attachPrivately(handle *os.File, at string) error {
	if err := unix.Unshare(unix.CLONE_FS | unix.CLONE_NEWNS); err != nil {
		return fmt.Errorf("make a mount namespace: %w", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := unix.MoveMount(int(handle.Fd()), "", unix.AT_FDCWD, at, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
		return fmt.Errorf("attach the root file system: %w", err)
	}
	return nil
}

func fdPath(file *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", file.Fd()) }

// writeOwned writes a file that belongs to the owner of its folder, so that a
// daemon can save its own configuration.
func writeOwned(root *os.Root, name string, content []byte) error {
	if err := root.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	info, err := root.Stat(path.Dir(name))
	if err != nil {
		return err
	}
	if err := root.WriteFile(name, content, 0o644); err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t) // always so on Linux
	return root.Chown(name, int(owner.Uid), int(owner.Gid))
}

// SyncFiles puts the files that the container has written on disk.
func (s Spec) SyncFiles() error {
	return filepath.WalkDir(s.upperDir(), func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() && !entry.Type().IsRegular() {
			return nil //nolint:nilerr // a running router has just removed it
		}
		file, err := os.OpenFile(name, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
		if err != nil {
			return nil //nolint:nilerr // likewise
		}
		return errors.Join(file.Sync(), file.Close())
	})
}
