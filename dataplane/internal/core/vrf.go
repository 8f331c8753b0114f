package core

import (
	"errors"

	"github.com/vroom-net/vroom/dataplane"
)

// A VRFDriver is a Driver that keeps its wires under VRF devices.
type VRFDriver interface {
	// IsIn reports whether a wire may stay where it is.
	IsIn(wire uint32, vrf dataplane.VRF) bool
	// Move is called only while no group has the wire. It loses the frames that
	// cross the wire at that moment.
	Move(wire uint32, vrf dataplane.VRF) error
}

// placeInVRF puts a port's wire in its VRF. Linux deletes a wire's next hops when
// it does that, and their routes with them, so the wire first leaves its groups.
// The caller must refresh them.
func (p *plane) placeInVRF(port *Port) error {
	driver, hasVRFs := p.driver.(VRFDriver)
	vrf := p.link(port).VRF
	if !hasVRFs || driver.IsIn(port.WireIndex(), vrf) {
		return nil
	}
	p.moving = port
	defer func() { p.moving = nil }()
	if err := p.refreshGroups(everyTarget); err != nil {
		return err
	}
	return driver.Move(port.WireIndex(), vrf)
}

func (p *plane) placeAllInVRFs() (err error) {
	for i := range p.ports {
		err = errors.Join(err, p.placeInVRF(&p.ports[i]))
	}
	return err
}
