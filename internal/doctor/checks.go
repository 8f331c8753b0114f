package doctor

import (
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/vrf"
)

const (
	noRouters   = "routers cannot run"
	noMigration = "routers cannot move"
)

func module(name, option string) string {
	return `run "modprobe ` + name + `", or use a kernel with ` + option
}

// Checks lists what a host needs, with the CRIU in criuRoot or, if that is
// empty, on the PATH; those in spareRoots are tried if it fails. The probes
// leave nothing behind.
func Checks(cache setup.Cache, criuRoot string, spareRoots ...string) []Check {
	return []Check{{
		Name: "root", Probe: plain(probeRoot), Gate: true,
		Lost: "no agent or lab can run; commands for other hosts still work", Fix: "run vroom with sudo",
	}, {
		Name: "namespaces", Probe: apart(routerNamespaces, nothing), Gate: true,
		Lost: noRouters, Fix: "run on the host itself, or in a privileged container",
	}, {
		Name: "time namespaces", Probe: apart(unix.CLONE_NEWTIME, nothing),
		Lost: "a router's clock would jump when it moves", Fix: "use a kernel with CONFIG_TIME_NS",
	}, {
		Name: "overlayfs", Probe: probeOverlay,
		Lost: noRouters, Fix: module("overlay", "CONFIG_OVERLAY_FS"),
	}, {
		Name: "veth", Probe: canAdd(newVeth()),
		Lost: noRouters, Fix: module("veth", "CONFIG_VETH"),
	}, {
		Name: "tc eBPF", Probe: inNewNetwork(probeTC),
		Lost: "ports cannot be put on links", Fix: module("-a sch_ingress cls_bpf", "CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF"),
	}, {
		Name: "tap", Probe: inNewNetwork(probeTap),
		Lost: "routing messages cannot be held during a freeze, so " + noMigration, Fix: module("tun", "CONFIG_TUN"),
	}, {
		Name: "pidfd_getfd", Probe: plain(probePidfd),
		Lost: "sockets cannot be repaired, so " + noMigration, Fix: "use a kernel that has it, with no seccomp filter in the way",
	}, {
		Name: "TCP repair", Probe: inNewNetwork(probeTCPRepair),
		Lost: "routers with BGP sessions cannot move", Fix: "give vroom CAP_NET_ADMIN",
	}, {
		Name: "CRIU", Probe: probeCRIU(criuRoot, spareRoots...),
		Lost: noMigration, Fix: `run "vroom setup criu"`,
	}, {
		Name: "page tracking", Probe: probeTracking, Optional: true,
		Lost: "pre-copy, so the freeze grows with the router's memory", Fix: "use a kernel with CONFIG_USERFAULTFD, and CONFIG_PTE_MARKER_UFFD_WP or CONFIG_MEM_SOFT_DIRTY",
	}, {
		Name: "userfaultfd", Probe: plain(probeUserfaultfd), Optional: true,
		Lost: "all memory is restored inside the freeze", Fix: "use a kernel with CONFIG_USERFAULTFD",
	}, {
		Name: "XDP", Probe: inNewNetwork(probeXDP), Optional: true,
		Lost: "the xdp data plane", Fix: "use a kernel with CONFIG_BPF_SYSCALL, and no lockdown",
	}, {
		Name: "bridge", Probe: canAdd(&netlink.Bridge{LinkAttrs: attributes()}), Optional: true,
		Lost: "labs, and attachments to bridges", Fix: module("bridge", "CONFIG_BRIDGE"),
	}, {
		Name: "VRF", Probe: plain(vrf.Probe), Optional: true,
		Lost: "VRF devices inside a router; and " + vrf.Fallback, Fix: module("vrf", "CONFIG_NET_VRF"),
	}, {
		Name: "gretap", Probe: canAdd(newGretap()), Optional: true,
		Lost: "only the kernel's own GRE devices; vroom's tunnels do not use them", Fix: module("ip_gre", "CONFIG_NET_IPGRE"),
	}, {
		Name: "images", Probe: probeImages(cache), Optional: true,
		Lost: "routers that need them cannot be created from this machine", Fix: `run "apt-get install mmdebstrap", then "vroom setup"`,
	}}
}
