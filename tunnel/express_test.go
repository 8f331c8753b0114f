package tunnel

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/vroom-net/vroom/internal/offload"
)

// The frames that take the lane are tested with the data plane that sends them.
func TestXDPComesAndGoes(t *testing.T) {
	t.Parallel()
	n, outside := newNode(t), newNode(t)
	for _, name := range []string{"u0", "taken", "mute"} {
		wire(n, name, outside, name, 1500)
	}
	outside.do(func() error { return offload.FaceXDP("u0") })
	n.sh("ip address add 192.0.2.1/24 dev u0; ip link add br0 type bridge")
	h := openHost(n, "192.0.2.1")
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

	err = h.UseXDP("nope", "br0", "taken", "mute", "u0")
	wantError(t, err, "cannot run XDP on mute: its driver cannot send")
	wantError(t, err, "cannot run XDP on nope: this host has no interface nope")
	wantError(t, err, "cannot run XDP on br0: its driver cannot redirect")
	wantError(t, err, "cannot run XDP on taken: it has another XDP program")
	wantOnLane(true)

	for _, nics := range [][]string{{"u0"}, nil} {
		check(t, h.Close())
		h.open()
		wantOnLane(true)
		check(t, h.UseXDP(nics...))
	}
	wantOnLane(false)
	if !h.link("taken").Attrs().Xdp.Attached || h.link("mute").Attrs().Xdp.Attached {
		t.Error("a NIC that was refused is not as it was")
	}
}
