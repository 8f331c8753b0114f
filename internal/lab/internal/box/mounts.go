package box

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// furnish turns fresh namespaces into what spec describes.
func furnish(spec Spec) error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := unix.Sethostname([]byte(spec.Hostname)); err != nil {
		return fmt.Errorf("set the host name: %w", err)
	}
	if err := mount("proc", "/proc"); err != nil {
		return err
	}
	if spec.Outer {
		return nil
	}
	lo, err := netlink.LinkByName("lo")
	if err == nil {
		err = netlink.LinkSetUp(lo)
	}
	if err != nil {
		return fmt.Errorf("bring lo up: %w", err)
	}

	binds := []Bind{{Source: "/sys/fs/cgroup", Target: "/sys/fs/cgroup"}}
	if spec.Keep != "" {
		binds = append(binds, Bind{Source: spec.Keep, Target: spec.Keep})
	}
	binds = append(binds, spec.Binds...)
	// The sources are taken before anything covers them.
	trees := make([]int, len(binds))
	for i, b := range binds {
		if trees[i], err = openTree(b); err != nil {
			return err
		}
		defer unix.Close(trees[i])
	}
	if spec.Hide != "" {
		if err := mount("tmpfs", spec.Hide); err != nil {
			return err
		}
	}
	if err := errors.Join(mount("tmpfs", "/run"), mount("sysfs", "/sys"), mount("bpf", "/sys/fs/bpf")); err != nil {
		return err
	}
	own := privacy{folders: []string{"/run"}}
	for _, dir := range spec.Private {
		if err := own.cover(dir); err != nil {
			return err
		}
	}
	// All room is made first, since making it could cover a bind.
	for _, b := range spec.Binds {
		if err := own.makeRoom(b.Target); err != nil {
			return fmt.Errorf("make room for %s: %w", b.Target, err)
		}
	}
	for i, b := range binds {
		if err := attach(trees[i], b.Target); err != nil {
			return fmt.Errorf("bind %s at %s: %w", b.Source, b.Target, err)
		}
	}
	return nil
}

// openTree returns a copy of the mounts at a bind's source, attached nowhere.
func openTree(b Bind) (int, error) {
	tree, err := unix.OpenTree(unix.AT_FDCWD, b.Source, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE)
	if err == nil && b.ReadOnly {
		if err = unix.MountSetattr(tree, "", unix.AT_EMPTY_PATH|unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}); err != nil {
			unix.Close(tree)
		}
	}
	if err != nil {
		return -1, fmt.Errorf("bind %s: %w", b.Source, err)
	}
	return tree, nil
}

func mount(kind, target string) error {
	options := ""
	if kind == "tmpfs" {
		options = "mode=755"
	}
	if err := unix.Mount(kind, target, kind, unix.MS_NOSUID|unix.MS_NODEV, options); err != nil {
		return fmt.Errorf("mount %s on %s: %w", kind, target, err)
	}
	return nil
}

// attach mounts a detached tree at target, which it makes if need be.
func attach(tree int, target string) error {
	var source unix.Stat_t
	if err := unix.Fstat(tree, &source); err != nil {
		return err
	}
	_, err := os.Stat(target)
	if errors.Is(err, os.ErrNotExist) {
		// Writing through a link that leads nowhere could make a file anywhere.
		_ = unix.Unlink(target)
	}
	switch {
	case !errors.Is(err, os.ErrNotExist):
	case source.Mode&unix.S_IFMT == unix.S_IFDIR:
		err = os.MkdirAll(target, 0o700)
	default:
		err = errors.Join(os.MkdirAll(filepath.Dir(target), 0o755), os.WriteFile(target, nil, 0o600))
	}
	if err != nil {
		return err
	}
	return unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH|unix.MOVE_MOUNT_T_SYMLINKS)
}
