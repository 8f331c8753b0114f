package xdp

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// attachNative attaches the XDP program wherever the driver runs it, and says
// where not. It never uses generic XDP, which copies and linearises each packet
// to do later what the tc program does anyway.
func attachNative(env core.Env) (notes []string, err error) {
	// Any port may be redirected to, so all must be ready before one is attached.
	if err := rtnl.In(env.Outside, func() error { return prepareOutside(env.Ports) }); err != nil {
		return nil, err
	}
	program := env.Objects.Programs["from_wire_xdp"]
	err = rtnl.In(env.Namespace, func() error {
		for _, port := range env.Ports {
			if err := netlink.LinkSetXdpFdWithFlags(port.WireLink, program.FD(), nl.XDP_FLAGS_DRV_MODE); err != nil {
				notes = append(notes, fmt.Sprintf("port %s forwards in tc, because native XDP does not attach to %s: %v", port.Name, port.Wire, err))
			}
		}
		return nil
	})
	return notes, err
}

// prepareOutside sets the offloads of the other end of each wire.
func prepareOutside(ports []core.Port) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, port := range ports {
		peer, err := netlink.LinkByIndex(port.WireLink.Attrs().ParentIndex)
		if err != nil || peer.Type() != "veth" || peer.Attrs().ParentIndex != int(port.WireIndex()) {
			return fmt.Errorf("port %s: the other end of %s is not a veth in the outside namespace", port.Name, port.Wire)
		}
		name := peer.Attrs().Name
		flags, err := ethtool(fd, name, unix.ETHTOOL_GFLAGS, 0)
		for _, setting := range [][2]uint32{
			// XDP would forward a checksum that was left to the hardware, unfinished.
			{unix.ETHTOOL_STXCSUM, 0},
			// Nor does it see a VLAN tag that was.
			{unix.ETHTOOL_SFLAGS, flags &^ ethFlagTxVLAN},
			// A veth takes XDP's frames only if it has NAPI, which comes with GRO.
			{unix.ETHTOOL_SGRO, 1},
		} {
			_, failed := ethtool(fd, name, setting[0], setting[1])
			err = errors.Join(err, failed)
		}
		if err != nil {
			return fmt.Errorf("port %s: set the offloads of %s: %w", port.Name, name, err)
		}
	}
	return nil
}

const ethFlagTxVLAN = 1 << 7

// ethtool makes a request that takes or gives one number.
func ethtool(fd int, device string, command, data uint32) (uint32, error) {
	value := &[2]uint32{command, data}
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *[2]uint32
		_     [16]byte
	}{value: value}
	copy(request.name[:], device)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return 0, errno
	}
	return value[1], nil
}
