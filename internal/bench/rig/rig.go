// Package rig builds what the benchmarks of data planes measure: routers
// without daemons, in namespaces that have no name and no link to the machine.
package rig

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
)

// A Rig owns all that is made with it. The zero value is ready.
type Rig struct{ parts []io.Closer }

// Own has the rig close part.
func (r *Rig) Own(part io.Closer) { r.parts = append(r.parts, part) }

// Close closes the parts, last first.
func (r *Rig) Close() (err error) {
	for _, part := range slices.Backward(r.parts) {
		err = errors.Join(err, part.Close())
	}
	r.parts = nil
	return err
}

// Namespace returns a new namespace with lo up.
func (r *Rig) Namespace() (netns.NsHandle, error) {
	ns, err := scratchns.New()
	if err != nil {
		return ns, err
	}
	r.Own(namespace(ns))
	return ns, errors.Join(scratchns.Sysctl(ns, "ipv6/conf/default/accept_dad=0"), scratchns.IP(ns, "link set lo up"))
}

type namespace netns.NsHandle

// Close deletes the links first, and with them the routes. Left to itself the
// kernel would do that later, and hold its lock against the next measurement.
func (n namespace) Close() error {
	ns := netns.NsHandle(n)
	defer ns.Close()
	return rtnl.In(ns, func() error {
		links, err := netlink.LinkList()
		for _, link := range links {
			_ = netlink.LinkDel(link) // lo stays, and a veth may have gone with its peer
		}
		return err
	})
}

// An End is one end of a veth.
type End struct {
	Namespace netns.NsHandle
	Name      string
}

// Wire joins two ends, and sets them up. Options, in the words of ip(8), are for
// the first.
func Wire(a, b End, options string) error {
	command := fmt.Sprintf("link add %s up %s type veth peer name %s netns %s", a.Name, options, b.Name, scratchns.Path(b.Namespace))
	if err := scratchns.IP(a.Namespace, command); err != nil {
		return err
	}
	// Asking about a link makes the kernel notice its carrier now.
	return errors.Join(
		scratchns.IP(b.Namespace, fmt.Sprintf("link set %s up\nlink show %[1]s", b.Name)),
		scratchns.IP(a.Namespace, "link show "+a.Name))
}

// Link looks the end up.
func (e End) Link() (link netlink.Link, err error) {
	err = rtnl.In(e.Namespace, func() error {
		link, err = netlink.LinkByName(e.Name)
		return err
	})
	return link, err
}

// Median is the middle value, or the mean of the middle two.
func Median[T ~int64 | ~uint64 | ~float64](values []T) T {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
