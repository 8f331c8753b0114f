package router

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// vrfIndex is the ifindex of a router's i-th VRF, beyond those of its ports.
func vrfIndex(i int) int { return 2001 + i }

// checkVRFs adds their names to those that are taken.
func checkVRFs(spec *pb.RouterSpec, taken map[string]bool) error {
	if len(spec.GetVrfs()) > mostPorts {
		return fmt.Errorf("%d VRFs are more than the limit of %d", len(spec.GetVrfs()), mostPorts)
	}
	tables := map[uint32]bool{}
	for _, vrf := range spec.GetVrfs() {
		name, table := vrf.GetName(), vrf.GetTable()
		if !interfaceName.MatchString(name) || taken[name] {
			return fmt.Errorf("the VRF name %q is taken, or is not up to 15 letters, digits, dots, dashes and underscores", name)
		}
		if dataplane.IsReservedTable(table) || tables[table] {
			return fmt.Errorf("VRF %s: table %d is reserved, or another VRF's", name, table)
		}
		if err := checkPrefixes(vrf.GetAddresses()); err != nil {
			return fmt.Errorf("VRF %s: %w", name, err)
		}
		taken[name], tables[table] = true, true
	}
	for _, port := range spec.GetPorts() {
		if port.GetVrf() != "" && findVRF(spec, port) < 0 {
			return fmt.Errorf("port %s: there is no VRF %q", port.GetName(), port.GetVrf())
		}
	}
	return nil
}

func findVRF(spec *pb.RouterSpec, port *pb.Port) int {
	return slices.IndexFunc(spec.GetVrfs(), func(vrf *pb.Vrf) bool { return vrf.GetName() == port.GetVrf() })
}

// checkKernelHasVRFs tries one in a namespace of its own, if the router needs any.
func checkKernelHasVRFs(spec *pb.RouterSpec) error {
	if len(spec.GetVrfs()) == 0 {
		return nil
	}
	err := thread.Disposable(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		return addVRF(0, spec.GetVrfs()[0])
	})
	if errors.Is(err, unix.EOPNOTSUPP) {
		return fmt.Errorf("VRF %s needs a kernel with CONFIG_NET_VRF", spec.GetVrfs()[0].GetName())
	}
	return err
}

func addVRF(i int, vrf *pb.Vrf) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Index = vrf.GetName(), vrfIndex(i)
	if err := netlink.LinkAdd(&netlink.Vrf{LinkAttrs: attrs, Table: vrf.GetTable()}); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("make VRF %s: %w", vrf.GetName(), err)
	}
	return nil
}

// makeVRFs runs in the router's namespace, before its ports come up.
func makeVRFs(spec *pb.RouterSpec) error {
	for i, vrf := range spec.GetVrfs() {
		if err := errors.Join(addVRF(i, vrf), bringUp(vrfIndex(i), vrf.GetAddresses()), sealTable(vrf.GetTable())); err != nil {
			return err
		}
	}
	for i, port := range spec.GetPorts() {
		if vrf := findVRF(spec, port); vrf >= 0 {
			if err := netlink.LinkSetMasterByIndex(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: portIndex(i)}}, vrfIndex(vrf)); err != nil {
				return fmt.Errorf("put %s in VRF %s: %w", port.GetName(), port.GetVrf(), err)
			}
		}
	}
	return nil
}

// sealTable keeps a packet that has no route in a VRF from going on to the main
// table. FRR reads the metric as distance 255, so any route of its own wins.
func sealTable(table uint32) error {
	const metric = 255<<24 | 8192
	for _, zero := range []net.IP{net.IPv4zero.To4(), net.IPv6zero} {
		everything := &net.IPNet{IP: zero, Mask: net.CIDRMask(0, 8*len(zero))}
		err := netlink.RouteReplace(&netlink.Route{Dst: everything, Table: int(table), Type: unix.RTN_UNREACHABLE, Priority: metric})
		if err != nil && !errors.Is(err, unix.EOPNOTSUPP) { // the kernel may lack IPv6
			return fmt.Errorf("add a default route to table %d: %w", table, err)
		}
	}
	return nil
}
