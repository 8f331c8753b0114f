// Package offload makes a device fit to face XDP.
package offload

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	ethFlagTxVLAN = 1 << 7
	ethFlagRxVLAN = 1 << 8
)

// FaceXDP sets the offloads of a veth, in the caller's namespace, so that it
// can exchange frames with an XDP program on its other end.
func FaceXDP(veth string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	flags, err := ethtool(fd, veth, unix.ETHTOOL_GFLAGS, 0)
	for _, setting := range [][2]uint32{
		// XDP would forward a checksum that was left to the hardware, unfinished.
		{unix.ETHTOOL_STXCSUM, 0},
		// Nor does it see a VLAN tag that was.
		{unix.ETHTOOL_SFLAGS, flags &^ ethFlagTxVLAN},
		// A veth takes XDP's frames only if it has NAPI, which comes with GRO.
		{unix.ETHTOOL_SGRO, 1},
	} {
		_, failed := ethtool(fd, veth, setting[0], setting[1])
		err = errors.Join(err, failed)
	}
	if err != nil {
		return fmt.Errorf("set the offloads of %s: %w", veth, err)
	}
	return nil
}

// KeepVLANTags has a NIC, in the caller's namespace, leave tags in the frames
// that it receives. XDP would otherwise take a tagged frame for an untagged one.
func KeepVLANTags(nic string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	flags, err := ethtool(fd, nic, unix.ETHTOOL_GFLAGS, 0)
	if err == nil && flags&ethFlagRxVLAN != 0 {
		_, err = ethtool(fd, nic, unix.ETHTOOL_SFLAGS, flags&^ethFlagRxVLAN)
	}
	if err != nil {
		return fmt.Errorf("turn its rx-vlan-offload off: %w", err)
	}
	return nil
}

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
