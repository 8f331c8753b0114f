package tunnel

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

// The frames that take the lane are tested with the data plane that sends them.
func TestXDPComesAndGoes(t *testing.T) {
	t.Parallel()
	h := oneHost(t)
	wire(h.node, "taken", newNode(t), "eth0", 1500)
	h.sh("ip link add br0 type bridge")
	foreign, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
	check(t, err)
	defer foreign.Close()
	taken := h.link("taken")
	h.do(func() error { return netlink.LinkSetXdpFdWithFlags(taken, foreign.FD(), nl.XDP_FLAGS_DRV_MODE) })
	wantOnLane := func(want bool) {
		t.Helper()
		var device uint32
		link := h.link("u0")
		for part, got := range map[string]bool{
			"program": runsExpress(link),
			"entry":   h.bpf.Vroom1Express.Lookup(uint32(link.Attrs().Index), &device) == nil,
			"filter":  strings.Contains(h.sh("tc filter show dev u0 egress"), filterName),
		} {
			if got != want {
				t.Errorf("u0 has its %s: %t, want %t", part, got, want)
			}
		}
	}

	err = h.UseXDP("nope", "br0", "taken", "u0")
	wantError(t, err, "cannot run XDP on nope: this host has no interface nope")
	wantError(t, err, "cannot run XDP on br0: its driver takes no native program")
	wantError(t, err, "cannot run XDP on taken: it has another XDP program")
	wantOnLane(true)

	for _, nics := range [][]string{{"u0"}, nil} {
		check(t, h.Close())
		h.open()
		wantOnLane(true)
		check(t, h.UseXDP(nics...))
	}
	wantOnLane(false)
	if !h.link("taken").Attrs().Xdp.Attached {
		t.Error("the other program is gone")
	}
}
