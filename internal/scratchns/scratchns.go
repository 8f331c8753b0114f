// Package scratchns makes network namespaces that have no name, for tests and
// benchmarks. One lasts as long as its handle, so a crash leaves nothing.
package scratchns

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// New returns an empty namespace.
func New() (ns netns.NsHandle, err error) {
	home, err := netns.Get()
	if err != nil {
		return netns.None(), err
	}
	defer home.Close()
	ns = netns.None()
	err = rtnl.In(home, func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			ns, err = netns.Get()
		}
		return err
	})
	if errors.Is(err, unix.EPERM) {
		return ns, fmt.Errorf("make a network namespace: %w; run this as root", err)
	}
	return ns, err
}

// Path names a namespace to ip(8), for as long as the handle is open.
func Path(ns netns.NsHandle) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), int(ns)) }

// IP runs commands of ip(8), one a line, in a namespace.
func IP(ns netns.NsHandle, commands string) error {
	return rtnl.In(ns, func() error {
		cmd := exec.Command("ip", "-batch", "-")
		cmd.Stdin = strings.NewReader(commands + "\n")
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip: %w: %s\nin:\n%s", err, out, commands)
		}
		return nil
	})
}

// Sysctl writes settings such as "ipv4/ip_forward=1" under /proc/sys/net.
func Sysctl(ns netns.NsHandle, settings ...string) error {
	return rtnl.In(ns, func() error {
		for _, setting := range settings {
			path, value, _ := strings.Cut(setting, "=")
			if err := os.WriteFile("/proc/sys/net/"+path, []byte(value+"\n"), 0); err != nil {
				return err
			}
		}
		return nil
	})
}
