package tunnel

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func linkAt(ifindex int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}}
}

func isNotFound(err error) bool {
	_, ok := errors.AsType[netlink.LinkNotFoundError](err)
	return ok || errors.Is(err, unix.ENODEV)
}

// hostInterface finds an Ethernet interface that the operator has named.
func hostInterface(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	switch {
	case isNotFound(err):
		return nil, fmt.Errorf("this host has no interface %s", name)
	case err != nil:
		return nil, err
	case link.Attrs().EncapType != "ether":
		return nil, fmt.Errorf("%s is not an Ethernet interface", name)
	case isJackLink(link) || name == millIn || name == millOut:
		return nil, fmt.Errorf("%s is part of the patch panel", name)
	}
	if index := link.Attrs().MasterIndex; index != 0 {
		master, err := netlink.LinkByIndex(index)
		if err != nil {
			return nil, err
		}
		if master.Type() != "vrf" {
			return nil, fmt.Errorf("%s is a port of %s; name that instead", name, master.Attrs().Name)
		}
	}
	return link, nil
}

// whole repeats a netlink dump until no change cuts across it.
func whole[T any](dump func() ([]T, error)) ([]T, error) {
	for tries := 1; ; tries++ {
		list, err := dump()
		if !errors.Is(err, netlink.ErrDumpInterrupted) || tries == 100 {
			return list, err
		}
	}
}

func listLinks() ([]netlink.Link, error) { return whole(netlink.LinkList) }

// bringUpSilent labels a link of ours and brings it up, with the host's stack
// kept from speaking on it.
func bringUpSilent(link netlink.Link, alias string) error {
	err := os.WriteFile("/proc/sys/net/ipv6/conf/"+link.Attrs().Name+"/disable_ipv6", []byte("1"), 0)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	req := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	msg := nl.NewIfInfomsg(unix.AF_UNSPEC)
	msg.Index = int32(link.Attrs().Index)
	msg.Flags = unix.IFF_UP | unix.IFF_NOARP
	msg.Change = msg.Flags
	req.AddData(msg)
	req.AddData(nl.NewRtAttr(unix.IFLA_IFALIAS, []byte(alias)))
	if _, err := req.Execute(unix.NETLINK_ROUTE, 0); err != nil {
		return fmt.Errorf("bring up %s: %w", link.Attrs().Name, err)
	}
	return nil
}

// deleteLinks deletes links as a group. The kernel waits tens of milliseconds
// in each request, however many links it names.
func deleteLinks(links []netlink.Link) error {
	if len(links) == 0 {
		return nil
	}
	all, err := listLinks()
	if err != nil {
		return err
	}
	var group uint32
	for group == 0 || slices.ContainsFunc(all, func(l netlink.Link) bool { return l.Attrs().Group == group }) {
		group = rand.Uint32N(1 << 31)
	}
	for _, link := range links {
		if err := netlink.LinkSetGroup(link, int(group)); err != nil && !isNotFound(err) {
			return err
		}
	}
	req := nl.NewNetlinkRequest(unix.RTM_DELLINK, unix.NLM_F_ACK)
	req.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	req.AddData(nl.NewRtAttr(unix.IFLA_GROUP, nl.Uint32Attr(group)))
	if _, err := req.Execute(unix.NETLINK_ROUTE, 0); err != nil && !isNotFound(err) {
		return err
	}
	return nil
}
