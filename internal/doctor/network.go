package doctor

import (
	"fmt"
	"net"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const device = "probe0"

func attributes() netlink.LinkAttrs {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = device
	return attrs
}

func newVeth() netlink.Link {
	veth := netlink.NewVeth(attributes())
	veth.PeerName = "probe1"
	return veth
}

func newGretap() netlink.Link {
	return &netlink.Gretap{LinkAttrs: attributes(), Local: net.IPv4(127, 0, 0, 1), Remote: net.IPv4(127, 0, 0, 2), IKey: 1, OKey: 1}
}

func add(link netlink.Link) error {
	if err := netlink.LinkAdd(link); err != nil {
		return fmt.Errorf("cannot add a %s device: %w", link.Type(), err)
	}
	return nil
}

func canAdd(link netlink.Link) probe { return inNewNetwork(func() error { return add(link) }) }

// withProgram gives f a veth, and a program that does nothing.
func withProgram(kind ebpf.ProgramType, f func(netlink.Link, *ebpf.Program) error) error {
	veth := newVeth()
	if err := add(veth); err != nil {
		return err
	}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	if err != nil {
		return err
	}
	defer program.Close()
	return f(veth, program)
}

func probeTC() error {
	return withProgram(ebpf.SchedCLS, func(link netlink.Link, program *ebpf.Program) error {
		index := link.Attrs().Index
		clsact := netlink.QdiscAttrs{LinkIndex: index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
		if err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: clsact}); err != nil {
			return fmt.Errorf("cannot add a clsact qdisc: %w", err)
		}
		ingress := netlink.FilterAttrs{LinkIndex: index, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL}
		if err := netlink.FilterAdd(&netlink.BpfFilter{FilterAttrs: ingress, Fd: program.FD(), DirectAction: true}); err != nil {
			return fmt.Errorf("cannot add a BPF filter: %w", err)
		}
		return nil
	})
}

func probeXDP() error {
	return withProgram(ebpf.XDP, func(link netlink.Link, program *ebpf.Program) error {
		if err := netlink.LinkSetXdpFdWithFlags(link, program.FD(), unix.XDP_FLAGS_DRV_MODE); err != nil {
			return fmt.Errorf("cannot attach a program to a veth: %w", err)
		}
		return nil
	})
}

func probeTap() error {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open /dev/net/tun: %w", err)
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq(device)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
}

func probeTCPRepair() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON)
}
