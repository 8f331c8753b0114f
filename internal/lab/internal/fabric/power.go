package fabric

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

// Hardware is what a host has that outlasts its kernel. While the host is off,
// its NICs wait in the switch's namespace, down, so that their far ends lose
// carrier and nothing else.
type Hardware struct {
	// Index is the host's, from zero.
	Index int
	// UnderlayRate is as given to Underlay.
	UnderlayRate     uint64
	Segments, Cables []string
}

// nics lists the host's ends of its links, the underlay's first.
func (h Hardware) nics(host *box.Box) []End {
	nics := []End{underlayNIC(host, h.Index)}
	for _, segment := range h.Segments {
		nics = append(nics, segmentNIC(host, segment))
	}
	for _, cable := range h.Cables {
		nics = append(nics, End{Box: host, Name: cable, Silent: true})
	}
	return nics
}

func (h Hardware) shelved(nic int) string { return fmt.Sprintf("off%d-%d", h.Index+1, nic) }

// Silence takes all the host's links down.
func (h Hardware) Silence(host *box.Box) error {
	return host.InNet(func() error {
		for _, nic := range h.nics(host) {
			link, err := netlink.LinkByName(nic.Name)
			if err == nil {
				err = netlink.LinkSetDown(link)
			}
			if err != nil {
				return fmt.Errorf("take %s down: %w", nic.Name, err)
			}
		}
		return nil
	})
}

// Shelve takes the NICs out of a host that is silent.
func (h Hardware) Shelve(sw, host *box.Box) error {
	for i, nic := range h.nics(host) {
		if _, err := move(host, nic.Name, sw, h.shelved(i)); err != nil {
			return err
		}
	}
	return nil
}

// Install puts them in a new host, set up as they were at first.
func (h Hardware) Install(sw, host *box.Box) error {
	for i, nic := range h.nics(host) {
		mtu, err := move(sw, h.shelved(i), host, nic.Name)
		if err == nil && nic.Bridge != "" {
			err = addBridge(host, nic.Bridge, mtu)
		}
		if err == nil {
			err = host.InNet(nic.configure)
		}
		if err == nil && nic.Name == underlay && h.UnderlayRate != 0 {
			err = host.InNet(func() error { return shape(underlay, mtu, h.UnderlayRate/8) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// move takes an interface that is down to another box, and returns its MTU.
func move(from *box.Box, name string, to *box.Box, newName string) (mtu int, err error) {
	// In one request, since the name may be taken where it goes.
	err = from.InNet(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		mtu = link.Attrs().MTU
		request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
		message := nl.NewIfInfomsg(unix.AF_UNSPEC)
		message.Index = int32(link.Attrs().Index)
		request.AddData(message)
		request.AddData(nl.NewRtAttr(unix.IFLA_NET_NS_FD, nl.Uint32Attr(uint32(to.Net()))))
		request.AddData(nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(newName)))
		_, err = request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("move %s: %w", name, err)
	}
	return mtu, nil
}
