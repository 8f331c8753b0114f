package stock

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/criu"
	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/thread"
)

// Restore restores the checkpoint in dir, and returns how long CRIU took. The
// copy gets the files of the router at pid, and interfaces like its own that
// lead nowhere.
func Restore(criuRoot string, pid int, dir string) (took time.Duration, err error) {
	first, err := openRouter(pid)
	if err != nil {
		return 0, err
	}
	defer first.Close()
	root := filepath.Join(dir, "root")
	defer os.RemoveAll(root)
	if output, err := exec.Command("cp", "--archive", "--one-file-system", first.Path("root")+"/.", root).CombinedOutput(); err != nil {
		return 0, fmt.Errorf("copy the router's files: %w: %s", err, output)
	}
	var restore *criu.Run
	err = thread.Disposable(func() (err error) {
		if err := isolate(first, root); err != nil {
			return err
		}
		took, err = timeCRIU(criuRoot, dir, "/proc/thread-self/ns/net", func(run *criu.Run) error {
			restore = run
			return run.Restore(root, false)
		})
		return err
	})
	if err != nil {
		return 0, err
	}
	// It is our child, so the pid is still its own.
	restored, err := proc.Open(restore.Root)
	if err != nil {
		return 0, err
	}
	defer restored.Close()
	return took, restored.Kill()
}

// isolate gives the thread namespaces in which a router can be restored.
func isolate(router *proc.Process, root string) error {
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("make namespaces: %w", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := unix.Mount(root, root, "", unix.MS_BIND, ""); err != nil {
		return fmt.Errorf("mount %s: %w", root, err)
	}
	network, err := netns.GetFromPath(router.Path("ns/net"))
	if err != nil {
		return err
	}
	defer network.Close()
	original, err := netlink.NewHandleAt(network, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer original.Close()
	links, err := original.LinkList()
	for _, link := range links {
		if err := imitate(original, link); err != nil {
			return fmt.Errorf("imitate %s: %w", link.Attrs().Name, err)
		}
	}
	return err
}

// imitate makes an empty bridge that sockets can be bound to as they were.
func imitate(original *netlink.Handle, link netlink.Link) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Index = link.Attrs().Name, link.Attrs().Index
	standIn := &netlink.Bridge{LinkAttrs: attrs}
	if err := netlink.LinkAdd(standIn); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	addresses, err := original.AddrList(link, netlink.FAMILY_ALL)
	if err != nil {
		return err
	}
	for _, address := range addresses {
		if err := netlink.AddrReplace(standIn, &netlink.Addr{IPNet: address.IPNet, Flags: unix.IFA_F_NODAD}); err != nil {
			return err
		}
	}
	return netlink.LinkSetUp(standIn)
}
