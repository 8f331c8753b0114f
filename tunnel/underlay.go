package tunnel

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// Overhead is how much larger the underlay's MTU must be than that of a link
// which it carries: the link's Ethernet header, GRE with a key, and IPv4.
const Overhead = 14 + 8 + 20

// MTU returns the MTU of the underlay's device.
func (p *Panel) MTU() (int, error) {
	var mtu int
	err := p.administer(func() error {
		link, err := netlink.LinkByIndex(p.underlay)
		if err != nil {
			return fmt.Errorf("read the MTU of the underlay's device: %w", err)
		}
		mtu = link.Attrs().MTU
		return nil
	})
	return mtu, err
}

// PathMTU returns the underlay's MTU toward peer, as far as this host knows
// it. It fails if GRE has no route there. The panel's own address needs no
// GRE, and has room for any frame.
func (p *Panel) PathMTU(peer netip.Addr) (int, error) {
	if peer == p.address {
		return maxMTU + Overhead, nil
	}
	if !isHostAddress(peer) {
		return 0, fmt.Errorf("peer %v is not a unicast IPv4 address", peer)
	}
	mtu, err := p.MTU()
	if err != nil {
		return 0, err
	}
	err = p.administer(func() error {
		routes, err := netlink.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: p.address.AsSlice()})
		if err != nil {
			return fmt.Errorf("no route from %v to %v: %w", p.address, peer, err)
		}
		for _, route := range routes {
			if route.LinkIndex != p.underlay {
				return fmt.Errorf("the route to %v does not leave by the device that has the underlay address %v", peer, p.address)
			}
			if route.MTU > 0 {
				mtu = min(mtu, route.MTU)
			}
		}
		return nil
	})
	return mtu, err
}

func underlayDevice(address netip.Addr) (netlink.Link, error) {
	addresses, err := whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_V4) })
	if err != nil {
		return nil, err
	}
	for _, a := range addresses {
		if !a.IP.Equal(address.AsSlice()) {
			continue
		}
		link, err := netlink.LinkByIndex(a.LinkIndex)
		if err != nil {
			return nil, err
		}
		if link.Attrs().EncapType != "ether" {
			return nil, fmt.Errorf("underlay address %v is on %s, which is not Ethernet; use an address of the interface that leads to the other hosts", address, link.Attrs().Name)
		}
		return link, nil
	}
	return nil, fmt.Errorf("no interface has the underlay address %v", address)
}

// isHostAddress also rules out 0.0.0.0/8, where the outputs other than GRE are.
func isHostAddress(a netip.Addr) bool {
	return a.Is4() && a.As4()[0] != 0 && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast())
}

func addressWord(a netip.Addr) uint32 { return binary.BigEndian.Uint32(a.AsSlice()) }

func wordAddress(w uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, w)))
}
