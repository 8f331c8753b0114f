package tunnel

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The mill is a veth pair with no offloads. eBPF can neither segment a frame
// nor finish its checksum, so a frame that needs either is sent through it.
const (
	millIn    = "vroom-mill0"
	millOut   = "vroom-mill1"
	millAlias = "vroom patch panel"
	maxMTU    = 65535
)

func ensureMill() (in, out netlink.Link, err error) {
	in, err = netlink.LinkByName(millIn)
	if isNotFound(err) {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.MTU = millIn, millOut, maxMTU
		in, err = veth, netlink.LinkAdd(veth)
	}
	if err == nil {
		out, err = netlink.LinkByName(millOut)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("make the veth pair %s: %w", millIn, err)
	}
	if err := disableOffloads(millIn); err != nil {
		return nil, nil, fmt.Errorf("turn off the offloads of %s: %w", millIn, err)
	}
	// The end that comes up second can send at once.
	if err := bringUpSilent(out, millAlias); err != nil {
		return nil, nil, err
	}
	return in, out, bringUpSilent(in, millAlias)
}

// disableOffloads turns off every feature that can be, named or not, so that
// a later kernel's new kind of segmentation is covered too.
func disableOffloads(name string) error {
	const maxBlocks = 8
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)

	get := &struct {
		command, size uint32
		blocks        [maxBlocks]struct{ available, requested, active, fixed uint32 }
	}{command: unix.ETHTOOL_GFEATURES, size: maxBlocks}
	if err := ethtool(fd, name, unsafe.Pointer(get)); err != nil {
		return err
	}
	set := &struct {
		command, size uint32
		blocks        [maxBlocks]struct{ valid, requested uint32 }
	}{command: unix.ETHTOOL_SFEATURES, size: min(get.size, maxBlocks)}
	for i := range set.blocks {
		set.blocks[i].valid = get.blocks[i].available
	}
	return ethtool(fd, name, unsafe.Pointer(set))
}

func ethtool(fd int, name string, command unsafe.Pointer) error {
	req := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24]byte
	}{data: command}
	copy(req.name[:], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&req)))
	runtime.KeepAlive(command)
	if errno != 0 {
		return errno
	}
	return nil
}
