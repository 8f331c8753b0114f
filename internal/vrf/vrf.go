// Package vrf finds out whether the kernel data plane can use VRF devices.
package vrf

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

// Fallback says what happens on a kernel that fails Probe.
const Fallback = "the kernel data plane chooses its tables by ip rule, and not under VRF devices"

// Probe returns nil if it can, and otherwise the reason. It tries once in the
// life of a process, in a namespace of its own.
var Probe = sync.OnceValue(func() error { return thread.Disposable(try) })

func try() error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("cannot make a network namespace: %w", err)
	}
	device := &netlink.Vrf{LinkAttrs: netlink.LinkAttrs{Name: "vrf", Flags: net.FlagUp}, Table: 1}
	if err := netlink.LinkAdd(device); err != nil {
		return fmt.Errorf("cannot add a vrf device: %w", err)
	}

	// Older kernels show their rules the VRF in place of the port, so a router's
	// rules about its ports would never match.
	port := netlink.NewVeth(netlink.NewLinkAttrs())
	port.Name, port.PeerName, port.Flags, port.MasterIndex = "port", "peer", net.FlagUp, device.Index
	rule := netlink.NewRule()
	rule.Priority, rule.IifName, rule.Type = 1, port.Name, unix.FR_ACT_PROHIBIT
	err := errors.Join(netlink.LinkAdd(port), netlink.RuleAdd(rule), os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0))
	if err != nil {
		return fmt.Errorf("cannot put a port in a vrf device: %w", err)
	}
	_, err = netlink.RouteGetWithOptions(net.IPv4(192, 0, 2, 1), &netlink.RouteGetOptions{Iif: port.Name, SrcAddr: net.IPv4(192, 0, 2, 2)})
	if !errors.Is(err, unix.EACCES) {
		return errors.New("this kernel's routing rules cannot tell the ports of a VRF apart")
	}
	return nil
}
