package router

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/bpffs"
	"github.com/vroom-net/vroom/internal/thread"
	"github.com/vroom-net/vroom/tunnel"
)

// A router's network namespaces are kept alive by mounts in its folder, as
// "ip netns" does it, so that they need no process.
func (r *Router) controlPath() string { return filepath.Join(r.dir, "control.net") }

func (r *Router) dataPath(slot int) string {
	return filepath.Join(r.dir, fmt.Sprintf("data%d.net", slot))
}

// pinsPath is the BPF file system that has the maps of a slot's data plane. It is
// made after the namespace and removed before it, so it is never there alone.
func (r *Router) pinsPath(slot int) string {
	return filepath.Join(r.dir, fmt.Sprintf("data%d.maps", slot))
}

func (r *Router) removeDataNamespace(slot int) error {
	if err := bpffs.Remove(r.pinsPath(slot)); err != nil {
		return err
	}
	return removeNamespace(r.dataPath(slot))
}

func namespaceExists(path string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(path, &stat) == nil && stat.Type == unix.NSFS_MAGIC
}

// openNamespace opens the namespace at path, and makes it if there is none.
func openNamespace(path string) (netns.NsHandle, error) {
	if !namespaceExists(path) {
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)); err != nil {
			return netns.None(), err
		}
		err := thread.Disposable(func() error {
			if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
				return err
			}
			return unix.Mount("/proc/thread-self/ns/net", path, "", unix.MS_BIND, "")
		})
		if err != nil {
			return netns.None(), fmt.Errorf("make a network namespace: %w", err)
		}
	}
	return netns.GetFromPath(path)
}

func removeNamespace(path string) error {
	if namespaceExists(path) {
		if err := unix.Unmount(path, unix.MNT_DETACH); err != nil {
			return fmt.Errorf("unmount %s: %w", path, err)
		}
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// openJack finds a jack, or makes it.
func (h *Host) openJack(spec tunnel.JackSpec) (*tunnel.Jack, error) {
	if jack, found := h.Panel.Jack(spec.Label); found {
		return jack, nil
	}
	return h.Panel.AddJack(spec)
}
