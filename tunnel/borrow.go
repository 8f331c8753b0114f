package tunnel

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// What was done to a device of the host's. The bits are stored.
const (
	undoClsact  = 1 << 0
	undoPromisc = 1 << 1
	undoUp      = 1 << 2
)

// borrow puts a device of the host's to use. What it is about to change is
// written down first, so that any later process can give the device back.
func (p *Panel) borrow(link netlink.Link, kind uint8, label string) (slotID, error) {
	attrs := link.Attrs()
	s := bpfSlot{Kind: kind, Ifindex: uint32(attrs.Index)}
	copy(s.Mac[:], attrs.HardwareAddr)

	switch qdisc, err := filterQdisc(link); {
	case err != nil:
		return 0, err
	case qdisc == "":
		s.Undo |= undoClsact
	case qdisc != "clsact" && kind != kindUnderlay:
		return 0, fmt.Errorf("%s has an %s qdisc, which has no egress hook; move its filters to clsact", attrs.Name, qdisc)
	}
	if kind != kindUnderlay && attrs.RawFlags&unix.IFF_PROMISC == 0 {
		s.Undo |= undoPromisc
	}
	if kind == kindCable && attrs.RawFlags&unix.IFF_UP == 0 {
		s.Undo |= undoUp
	}
	id, err := p.newSlot(s, label)
	if err != nil {
		return 0, err
	}

	err = attach(link, p.hooks(&s)...)
	if err == nil && s.Undo&undoPromisc != 0 {
		err = netlink.SetPromiscOn(link)
	}
	if err == nil && s.Undo&undoUp != 0 {
		err = netlink.LinkSetUp(link)
	}
	if err != nil {
		return 0, errors.Join(err, p.giveBack(id))
	}
	return id, nil
}

// giveBack undoes borrow.
func (p *Panel) giveBack(id slotID) error {
	s := &p.slots[id]
	link, err := netlink.LinkByIndex(int(s.Ifindex))
	if isNotFound(err) {
		return p.freeSlot(id)
	}
	if err != nil {
		return err
	}
	switch {
	case s.Undo&undoUp != 0:
		err = netlink.LinkSetDown(link)
	case s.Kind == kindCable: // SetCarrier may have taken it down
		err = netlink.LinkSetUp(link)
	}
	if s.Undo&undoPromisc != 0 {
		err = errors.Join(err, netlink.SetPromiscOff(link))
	}
	err = errors.Join(err, detach(link, p.hooks(s)...))
	if s.Undo&undoClsact != 0 {
		err = errors.Join(err, removeClsactIfEmpty(link))
	}
	if err != nil {
		return fmt.Errorf("restore %s: %w", link.Attrs().Name, err)
	}
	return p.freeSlot(id)
}
