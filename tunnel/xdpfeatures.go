package tunnel

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/netdev.h.
const (
	netdevGet         = 1
	netdevIfindex     = 1
	netdevXDPFeatures = 3

	xdpRedirects = 1 << 1
	xdpTransmits = 1 << 2
)

// needXDPFeature fails unless a NIC's driver has a feature. One that lacks it
// would take the program, and drop its frames.
func needXDPFeature(link netlink.Link, feature uint64, lack string) error {
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return fmt.Errorf("this kernel does not tell what a driver can do in XDP: %w", err)
	}
	req := nl.NewNetlinkRequest(int(family.ID), 0)
	// nl.Genlmsg would leave stray bytes in the header's reserved half.
	req.AddRawData([]byte{netdevGet, byte(family.Version), 0, 0})
	req.AddRawData(nl.NewRtAttr(netdevIfindex, nl.Uint32Attr(uint32(link.Attrs().Index))).Serialize())
	replies, err := req.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil {
		return fmt.Errorf("ask what its driver can do in XDP: %w", err)
	}
	for _, reply := range replies {
		if b := nested(reply[nl.SizeofGenlmsg:], netdevXDPFeatures); len(b) == 8 && binary.NativeEndian.Uint64(b)&feature != 0 {
			return nil
		}
	}
	return errors.New(lack)
}
