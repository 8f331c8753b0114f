package core

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A Sysctl is a setting, by its path under /proc/sys/net.
type Sysctl struct{ Path, Value string }

// SetSysctls writes settings in a namespace. It passes over those that the
// kernel lacks, as it does all of IPv6's when that is off or the MTU too small.
func SetSysctls(ns netns.NsHandle, settings ...Sysctl) error {
	return rtnl.In(ns, func() error {
		for _, s := range settings {
			f, err := os.OpenFile("/proc/sys/net/"+s.Path, os.O_WRONLY, 0)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if err == nil {
				_, err = f.WriteString(s.Value)
				err = errors.Join(err, f.Close())
			}
			if err != nil {
				return fmt.Errorf("set net/%s: %w", s.Path, err)
			}
		}
		return nil
	})
}

// silence keeps the namespace's own stack from ever sending a frame, which
// would carry the router's MAC. With no address it has nothing to announce, and
// without multicast it joins no group, even if a backend turns IPv6 on again.
func silence(ns netns.NsHandle, nl *netlink.Handle, ports []Port) error {
	var settings []Sysctl
	for _, port := range ports {
		for _, link := range []netlink.Link{port.WireLink, port.ControlLink} {
			if err := nl.LinkSetMulticastOff(link); err != nil {
				return fmt.Errorf("turn multicast off on %s: %w", link.Attrs().Name, err)
			}
			dir := "ipv6/conf/" + link.Attrs().Name
			settings = append(settings, Sysctl{dir + "/disable_ipv6", "1"}, Sysctl{dir + "/addr_gen_mode", "1"}, Sysctl{dir + "/accept_ra", "0"})
		}
	}
	return SetSysctls(ns, settings...)
}
