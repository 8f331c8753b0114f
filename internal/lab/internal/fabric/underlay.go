package fabric

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

const (
	// MaxHosts is how many hosts the underlay has addresses for.
	MaxHosts = 254

	underlay = "underlay"
	// A shaped link queues as a switch port does: so much, first in, first out.
	queueTime = 50 * time.Millisecond
	// The shaper may catch up on this much, since its timer can be late.
	burstTime = 2 * time.Millisecond
)

// Address is the underlay address of the host with this index, from zero.
func Address(index int) netip.Addr {
	return netip.AddrFrom4([4]byte{192, 0, 2, byte(index + 1)})
}

// Underlay joins the hosts in one IP subnet. A rate other than zero, in bits a
// second, holds each host's link to it in each direction.
func Underlay(sw *box.Box, hosts []Host, mtu int, rate uint64) error {
	if err := addBridge(sw, underlay, mtu); err != nil {
		return err
	}
	for i, h := range hosts {
		ends := []End{port(sw, underlay, h.Name), underlayNIC(h.Box, i)}
		if err := Wire(ends[0], ends[1], mtu); err != nil {
			return err
		}
		if err := sw.InNet(func() error { return addHooks(h.Name) }); err != nil {
			return fmt.Errorf("prepare %s's link for cuts: %w", h.Name, err)
		}
		if rate == 0 {
			continue
		}
		for _, end := range ends {
			if err := end.Box.InNet(func() error { return shape(end.Name, mtu, rate/8) }); err != nil {
				return fmt.Errorf("limit the rate of %s's link: %w", h.Name, err)
			}
		}
	}
	return nil
}

func underlayNIC(host *box.Box, index int) End {
	return End{Box: host, Name: underlay, Addresses: []netip.Prefix{netip.PrefixFrom(Address(index), 24)}}
}

func shape(name string, mtu int, bytesPerSecond uint64) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	bytesIn := func(d time.Duration, packets int) uint32 {
		return uint32(max(float64(bytesPerSecond)*d.Seconds(), float64(packets*mtu)))
	}
	return netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       bytesPerSecond,
		Limit:      bytesIn(queueTime, 8),
		Buffer:     netlink.Xmittime(bytesPerSecond, bytesIn(burstTime, 2)),
	})
}
