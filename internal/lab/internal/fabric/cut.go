package fabric

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

// Cut makes the switch drop TCP from or to tcpPort on a host's link, silently
// and both ways. GRE still passes. Cutting twice changes nothing.
func Cut(sw *box.Box, host string, tcpPort uint16) error {
	prog, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "vroom_lab_cut", Type: ebpf.SchedCLS, Instructions: dropTCP(tcpPort)})
	if err != nil {
		return fmt.Errorf("load the filter: %w", err)
	}
	defer prog.Close()
	return onHooks(sw, host, func(link netlink.Link, hook uint32, cuts []netlink.Filter) error {
		if len(cuts) > 0 {
			return nil
		}
		return netlink.FilterAdd(&netlink.BpfFilter{
			FilterAttrs: netlink.FilterAttrs{LinkIndex: link.Attrs().Index, Parent: hook, Protocol: unix.ETH_P_IP},
			Fd:          prog.FD(), Name: "cut", DirectAction: true,
		})
	})
}

// Heal undoes Cut, if there was one.
func Heal(sw *box.Box, host string) error {
	return onHooks(sw, host, func(_ netlink.Link, _ uint32, cuts []netlink.Filter) (err error) {
		for _, cut := range cuts {
			err = errors.Join(err, netlink.FilterDel(cut))
		}
		return err
	})
}

// addHooks is done before any traffic, since the kernel drops a link's packets
// while it adds or removes a qdisc.
func addHooks(name string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
}

// onHooks calls f for each direction of a host's link, with the filters there.
func onHooks(sw *box.Box, host string, f func(link netlink.Link, hook uint32, cuts []netlink.Filter) error) error {
	return sw.InNet(func() error {
		link, err := netlink.LinkByName(host)
		if err != nil {
			return err
		}
		for _, hook := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
			cuts, err := netlink.FilterList(link, hook)
			if err == nil {
				err = f(link, hook, cuts)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// dropTCP takes IPv4 without options, which is all that agents send.
func dropTCP(port uint16) asm.Instructions {
	const ip, tcp = 14, 14 + 20
	return asm.Instructions{
		asm.Mov.Reg(asm.R6, asm.R1),
		asm.LoadAbs(ip+9, asm.Byte),
		asm.JNE.Imm(asm.R0, unix.IPPROTO_TCP, "pass"),
		asm.LoadAbs(tcp, asm.Half),
		asm.JEq.Imm(asm.R0, int32(port), "drop"),
		asm.LoadAbs(tcp+2, asm.Half),
		asm.JEq.Imm(asm.R0, int32(port), "drop"),
		asm.Mov.Imm(asm.R0, int32(netlink.TC_ACT_OK)).WithSymbol("pass"),
		asm.Return(),
		asm.Mov.Imm(asm.R0, int32(netlink.TC_ACT_SHOT)).WithSymbol("drop"),
		asm.Return(),
	}
}
