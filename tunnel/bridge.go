package tunnel

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/if_bridge.h and linux/neighbour.h.
const (
	bridgePortForwarding     = 3
	multicastRouterPermanent = 2
	neighbourSticky          = 1 << 6
)

func joinBridge(link, bridge netlink.Link) error {
	if err := netlink.LinkSetMaster(link, bridge); err != nil {
		return err
	}
	// A bridge whose MTU was never set follows its smallest port.
	now, err := netlink.LinkByIndex(bridge.Attrs().Index)
	if err != nil {
		return err
	}
	if mtu := bridge.Attrs().MTU; now.Attrs().MTU < mtu {
		if err := netlink.LinkSetMTU(link, mtu); err != nil {
			return err
		}
	}

	// A router that has moved does not report its groups again, so snooping
	// would keep OSPFv3 from it.
	req := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	msg := nl.NewIfInfomsg(unix.AF_BRIDGE)
	msg.Index = int32(link.Attrs().Index)
	req.AddData(msg)
	port := nl.NewRtAttr(unix.IFLA_PROTINFO|unix.NLA_F_NESTED, nil)
	port.AddRtAttr(unix.IFLA_BRPORT_MULTICAST_ROUTER, []byte{multicastRouterPermanent})
	req.AddData(port)
	_, err = req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// pin has the host's bridge send the jack's frames to it, whatever it hears.
// While an address moves, a bridge that learnt of it a moment before the switch
// outside would drop a frame as bound for the port that it came from.
func (j *Jack) pin() error {
	if j.slot().Nic != 0 {
		return nil
	}
	if err := netlink.NeighSet(j.bridgeEntry()); err != nil {
		return fmt.Errorf("add its address to the bridge: %w", err)
	}
	return nil
}

func (j *Jack) unpin() error {
	if j.slot().Nic != 0 {
		return nil
	}
	if err := netlink.NeighDel(j.bridgeEntry()); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("remove its address from the bridge: %w", err)
	}
	return nil
}

func (j *Jack) bridgeEntry() *netlink.Neigh {
	return &netlink.Neigh{
		LinkIndex:    j.index,
		Family:       unix.AF_BRIDGE,
		State:        netlink.NUD_NOARP,
		Flags:        netlink.NTF_MASTER | neighbourSticky,
		HardwareAddr: slices.Clone(j.slot().Mac[:]),
	}
}

// connected reports whether frames can pass between the jack and its segment.
// A new port of a bridge may have to wait for the spanning tree.
func (j *Jack) connected() (bool, error) {
	if j.slot().Nic != 0 {
		link, err := netlink.LinkByIndex(j.index)
		return err == nil && link.Attrs().OperState == netlink.OperUp, err
	}
	req := nl.NewNetlinkRequest(unix.RTM_GETLINK, 0)
	msg := nl.NewIfInfomsg(unix.AF_UNSPEC)
	msg.Index = int32(j.index)
	req.AddData(msg)
	replies, err := req.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil || len(replies) == 0 {
		return false, err
	}
	state := nested(replies[0][unix.SizeofIfInfomsg:], unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_DATA, unix.IFLA_BRPORT_STATE)
	return len(state) == 1 && state[0] == bridgePortForwarding, nil
}

// nested returns the netlink attribute at the end of path, or nil.
func nested(b []byte, path ...uint16) []byte {
	for _, kind := range path {
		attrs, _ := nl.ParseRouteAttr(b)
		b = nil
		for _, a := range attrs {
			if a.Attr.Type&^unix.NLA_F_NESTED == kind {
				b = a.Value
			}
		}
	}
	return b
}
