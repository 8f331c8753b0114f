// Package fabric wires a lab: the underlay, the segments and the cables.
//
//	          switch                            each host
//	underlay ─┬─ h1 ═════════════════════ underlay (192.0.2.N/24)
//	          └─ h2 ═ ...
//	seg1 ─────┬─ seg1-h1 ════════════════ seg1-up ── seg1 (a bridge)
//	          ├─ seg1-h2 ═ ...
//	          └─ seg1-p0 ════════════════ eth1 of a plain node
package fabric

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

// Host is a host's name and namespaces.
type Host struct {
	Name string
	Box  *box.Box
}

// End is an interface to be made in a box.
type End struct {
	Box  *box.Box
	Name string
	// MAC is random when nil.
	MAC       net.HardwareAddr
	Addresses []netip.Prefix
	// Bridge, if set, takes the interface as a port.
	Bridge string
	// Silent keeps the box's own IP stack off the link.
	Silent bool
}

// Segment makes an Ethernet segment that joins the given ends and reaches each
// host as a bridge of the same name.
func Segment(sw *box.Box, name string, mtu int, hosts []Host, ends []End) error {
	if err := addBridge(sw, name, mtu); err != nil {
		return err
	}
	for _, h := range hosts {
		if err := addBridge(h.Box, name, mtu); err != nil {
			return err
		}
		if err := Wire(port(sw, name, name+"-"+h.Name), segmentNIC(h.Box, name), mtu); err != nil {
			return err
		}
	}
	for i, end := range ends {
		if err := Wire(port(sw, name, fmt.Sprintf("%s-p%d", name, i)), end, mtu); err != nil {
			return err
		}
	}
	return nil
}

func segmentNIC(host *box.Box, segment string) End { return port(host, segment, segment+"-up") }

func port(b *box.Box, bridge, name string) End {
	return End{Box: b, Name: name, Bridge: bridge, Silent: true}
}

// Wire joins two ends with a veth pair, and brings them up.
func Wire(a, b End, mtu int) error {
	err := a.Box.InNet(func() error {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.HardwareAddr, veth.MTU = a.Name, a.MAC, mtu
		veth.PeerName, veth.PeerHardwareAddr = b.Name, b.MAC
		veth.PeerNamespace = netlink.NsFd(b.Box.Net())
		if err := netlink.LinkAdd(veth); err != nil {
			return err
		}
		return a.configure()
	})
	if err == nil {
		err = b.Box.InNet(b.configure)
	}
	if err != nil {
		return fmt.Errorf("wire %s to %s: %w", a.Name, b.Name, err)
	}
	return nil
}

func addBridge(b *box.Box, name string, mtu int) error {
	err := b.InNet(func() error {
		// With snooping and no querier, who hears a group would depend on timing.
		bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
		bridge.Name, bridge.MTU = name, mtu
		if err := netlink.LinkAdd(bridge); err != nil {
			return err
		}
		// A switch does not show what it bridges to a firewall.
		return errors.Join(End{Name: name, Silent: true}.configure(),
			setIfPresent("bridge/bridge-nf-call-iptables", "0"),
			setIfPresent("bridge/bridge-nf-call-ip6tables", "0"),
			setIfPresent("bridge/bridge-nf-call-arptables", "0"))
	})
	if err != nil {
		return fmt.Errorf("make bridge %s: %w", name, err)
	}
	return nil
}

// configure runs in the end's namespace.
func (e End) configure() error {
	link, err := netlink.LinkByName(e.Name)
	if err != nil {
		return err
	}
	if e.Silent {
		const neverAnswer = "8"
		err := errors.Join(
			setIfPresent("ipv6/conf/"+e.Name+"/disable_ipv6", "1"),
			setIfPresent("ipv4/conf/"+e.Name+"/arp_ignore", neverAnswer))
		if err != nil {
			return err
		}
	}
	if e.Bridge != "" {
		bridge, err := netlink.LinkByName(e.Bridge)
		if err != nil {
			return err
		}
		if err := netlink.LinkSetMaster(link, bridge); err != nil {
			return err
		}
	}
	for _, p := range e.Addresses {
		addr := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
		if p.Addr().Is6() {
			addr.Flags = unix.IFA_F_NODAD
		}
		if err := netlink.AddrAdd(link, addr); err != nil {
			return fmt.Errorf("add %s: %w", p, err)
		}
	}
	return netlink.LinkSetUp(link)
}

// setIfPresent sets a sysctl that exists only with the feature it turns off.
func setIfPresent(name, value string) error {
	err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}
