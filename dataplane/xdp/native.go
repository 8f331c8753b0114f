package xdp

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/offload"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/tunnel"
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
			end := tunnel.FarEndXDP
			if err := netlink.LinkSetXdpFdWithFlags(port.WireLink, program.FD(), nl.XDP_FLAGS_DRV_MODE); err != nil {
				notes = append(notes, fmt.Sprintf("port %s forwards in tc, because native XDP does not attach to %s: %v", port.Name, port.Wire, err))
				end = tunnel.FarEndTC
			}
			if err := port.SetFarEnd(end); err != nil {
				return err
			}
		}
		return nil
	})
	return notes, err
}

// prepareOutside sets the offloads of the other end of each wire.
func prepareOutside(ports []core.Port) error {
	for _, port := range ports {
		peer, err := netlink.LinkByIndex(port.WireLink.Attrs().ParentIndex)
		if err != nil || peer.Type() != "veth" || peer.Attrs().ParentIndex != int(port.WireIndex()) {
			return fmt.Errorf("port %s: the other end of %s is not a veth in the outside namespace", port.Name, port.Wire)
		}
		if err := offload.FaceXDP(peer.Attrs().Name); err != nil {
			return fmt.Errorf("port %s: %w", port.Name, err)
		}
	}
	return nil
}
