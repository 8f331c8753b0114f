package tunnel

import (
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Interfaces lists those of the host that a jack could be attached to.
func (p *Panel) Interfaces() (interfaces []*pb.Interface, err error) {
	err = rtnl.In(p.ns, func() error {
		links, err := whole(netlink.LinkList)
		for _, link := range links {
			if isJackLink(link) { // most are, so this saves asking again
				continue
			}
			a := link.Attrs()
			if _, unfit := hostInterface(a.Name); unfit == nil {
				interfaces = append(interfaces, &pb.Interface{Name: a.Name, Mtu: uint32(a.MTU), Carrier: a.RawFlags&unix.IFF_RUNNING != 0})
			}
		}
		return err
	})
	return interfaces, err
}
