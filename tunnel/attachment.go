package tunnel

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/vishvananda/netlink"
)

var errNotAttached = errors.New("it is not attached to a segment")

// Attach puts the jack on the Ethernet segment of a host interface, in both
// directions. On a bridge the jack becomes a port. A NIC or VLAN is shared
// with the host and with other jacks, by the far end's MAC address.
func (j *Jack) Attach(iface string) error {
	err := j.administer(func() error {
		if err := j.join(iface); err != nil {
			return err
		}
		return j.own()
	})
	if err != nil {
		return fmt.Errorf("cannot attach jack %s to %s: %w", j.label, iface, err)
	}
	return nil
}

// join connects the jack to a segment, on which it is deaf and mute for now.
func (j *Jack) join(iface string) error {
	p, s := j.panel, j.slot()
	segment, err := hostInterface(iface)
	if err != nil {
		return err
	}
	link, err := netlink.LinkByIndex(j.index)
	if err != nil {
		return err
	}
	index := segment.Attrs().Index
	switch mtu := link.Attrs().MTU; {
	case s.Kind == kindCable:
		return errors.New("it is a cable")
	case s.Segment != 0 && int(s.Segment) != index:
		return errors.New("it is attached to another segment")
	case p.findSlot(kindCable, index) != 0:
		return fmt.Errorf("%s is in use as a cable", iface)
	case s.role() != bpfRoleROLE_NONE:
		return nil
	case mtu > segment.Attrs().MTU:
		return fmt.Errorf("the port's MTU is %d, and that of %s only %d; raise it", mtu, iface, segment.Attrs().MTU)
	}

	s.Segment = uint32(index)
	err = attach(link, p.hooks(s)...)
	if err == nil && segment.Type() == "bridge" {
		err = joinBridge(link, segment)
	} else if err == nil {
		err = j.joinNIC(segment)
	}
	if err != nil {
		s.Segment = 0
		return err
	}
	s.setRole(bpfRoleROLE_STANDBY)
	return nil
}

// own makes the jack the one that speaks and listens for its MAC address.
func (j *Jack) own() error {
	j.slot().setRole(bpfRoleROLE_OWNER)
	j.setOutput(ToSegment())
	return j.pin()
}

func (j *Jack) joinNIC(nic netlink.Link) error {
	p, s := j.panel, j.slot()
	id := p.findSlot(kindSegment, nic.Attrs().Index)
	if id == 0 {
		var err error
		if id, err = p.borrow(nic, kindSegment, ""); err != nil {
			return err
		}
	}
	count := 0
	for n := p.slots[id].Next; n != 0; n = p.slots[n].Next {
		if slotID(n) == j.id {
			return nil
		}
		count++
	}
	if count >= int(bpfLimitLIMIT_NIC_JACKS) {
		return fmt.Errorf("%s has %d ports on it, which is the limit; use a bridge", nic.Attrs().Name, count)
	}
	atomic.StoreUint32(&s.Nic, uint32(id))
	atomic.StoreUint32(&s.Next, p.slots[id].Next)
	atomic.StoreUint32(&p.slots[id].Next, uint32(j.id))
	return nil
}

// leaveNIC takes the jack off its NIC's list.
func (j *Jack) leaveNIC() {
	p, s := j.panel, j.slot()
	for n := s.Nic; n != 0; n = p.slots[n].Next {
		atomic.CompareAndSwapUint32(&p.slots[n].Next, uint32(j.id), s.Next)
	}
}

// giveBackIfUnused gives back a NIC that was a segment, once no jack is on it.
func (p *Panel) giveBackIfUnused(nic slotID) error {
	if s := &p.slots[nic]; s.Kind != kindSegment || s.Next != 0 {
		return nil
	}
	return p.giveBack(nic)
}
