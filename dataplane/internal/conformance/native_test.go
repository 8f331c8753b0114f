package conformance

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/vroom-net/vroom/dataplane/xdp"
	"github.com/vroom-net/vroom/internal/rtnl"
)

func TestPortWithoutNativeXDPIsNotedAndForwards(t *testing.T) {
	b := newBareBed(t, backend{name: "xdp", open: xdp.Open}, 1500)
	onWire := func(name string, f func(netlink.Link) error) {
		check(t, rtnl.In(b.spec.Namespace, func() error {
			link, err := netlink.LinkByName(name)
			if err != nil {
				return err
			}
			return f(link)
		}))
	}
	// A device that has a generic program takes no native one.
	const xdpPass = 2
	pass, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()}})
	check(t, err)
	defer pass.Close()
	onWire("wire1", func(link netlink.Link) error {
		return netlink.LinkSetXdpFdWithFlags(link, pass.FD(), nl.XDP_FLAGS_SKB_MODE)
	})

	b.start()
	if notes := b.plane.Notes(); len(notes) != 1 || !strings.Contains(notes[0], "port eth1 forwards in tc") {
		t.Errorf("got the notes %q, want one about eth1", notes)
	}
	onWire("wire2", func(link netlink.Link) error {
		if mode := link.Attrs().Xdp.AttachMode; mode != nl.XDP_ATTACHED_DRV {
			t.Errorf("wire2 has XDP in mode %d, and not in its driver", mode)
		}
		return nil
	})
	for _, family := range families {
		b.expect("from tc to XDP", fast, packet{port: 1, to: far(family, 2)})
		b.expect("from XDP to tc", fast, packet{port: 2, to: far(family, 1)})
	}
}
