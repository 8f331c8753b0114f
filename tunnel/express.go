package tunnel

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/vroom-net/vroom/internal/offload"
)

// UseXDP runs native XDP on the host's NICs of these names, and on no others.
// Plain unicast frames then stay in XDP between such a NIC, be it a segment or
// the underlay, and a [FarEndXDP]. They pass no qdisc and no packet socket. Most
// drivers reset a NIC when it gets its first XDP program, or loses its last.
//
// The error names each NIC that cannot, and why. Its frames go on through tc.
func (p *Panel) UseXDP(nics ...string) error {
	return p.administer(func() error {
		links, err := listLinks()
		if err != nil {
			return err
		}
		var errs []error
		for _, link := range links {
			if name := link.Attrs().Name; runsExpress(link) && !slices.Contains(nics, name) {
				if err := p.leaveLane(link); err != nil {
					errs = append(errs, fmt.Errorf("cannot take XDP off %s: %w", name, err))
				}
			}
		}
		if len(nics) == 0 {
			return errors.Join(errs...)
		}
		programs, err := p.loadExpress()
		if err != nil {
			return errors.Join(append(errs, fmt.Errorf("cannot load the XDP program for NICs: %w", err))...)
		}
		defer programs.Close()
		for _, name := range nics {
			if err := p.joinLane(name, programs); err != nil {
				errs = append(errs, fmt.Errorf("cannot run XDP on %s: %w", name, err))
			}
		}
		return errors.Join(errs...)
	})
}

func (p *Panel) loadExpress() (*expressPrograms, error) {
	spec, err := loadExpress()
	if err != nil {
		return nil, err
	}
	underlay, err := netlink.LinkByIndex(p.underlay)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		spec.Variables[expressVarUnderlayAddress].Set(addressWord(p.address)),
		spec.Variables[expressVarUnderlayIfindex].Set(uint32(p.underlay)),
		spec.Variables[expressVarUnderlayMac].Set([6]byte(underlay.Attrs().HardwareAddr)),
	)
	if err != nil {
		return nil, err
	}
	programs := new(expressPrograms)
	return programs, spec.LoadAndAssign(programs, &ebpf.CollectionOptions{MapReplacements: p.mapsOf(spec)})
}

func (p *Panel) joinLane(name string, programs *expressPrograms) error {
	link, err := hostInterface(name)
	if err != nil {
		return err
	}
	if xdp := link.Attrs().Xdp; xdp != nil && xdp.Attached && !runsExpress(link) {
		return errors.New("it has another XDP program")
	}
	isUnderlay := link.Attrs().Index == p.underlay
	if qdisc, err := filterQdisc(link); err != nil {
		return err
	} else if isUnderlay && qdisc != "clsact" {
		return fmt.Errorf("it has an %s qdisc, which has no egress hook; move its filters to clsact", qdisc)
	}
	if err := needXDPFeature(link, xdpRedirects, "its driver cannot redirect frames in XDP"); err != nil {
		return err
	}
	if err := offload.KeepVLANTags(name); err != nil {
		return err
	}
	if err := netlink.LinkSetXdpFdWithFlags(link, programs.VroomExpress.FD(), nl.XDP_FLAGS_DRV_MODE); err != nil {
		return fmt.Errorf("its driver takes no native program: %w", err)
	}
	// Many drivers can only once they have a program.
	err = needXDPFeature(link, xdpTransmits, "its driver cannot send XDP's frames; a veth needs GRO on its other end")
	if err == nil && isUnderlay {
		err = attach(link, hook{egress, underlayPriority, programs.VroomToUnderlay})
	}
	if err != nil {
		return errors.Join(err, p.leaveLane(link))
	}
	return p.setOnLane(link.Attrs().Index, true)
}

// leaveLane takes the XDP program off last, as that is how a later process knows
// the NIC, and as many drivers send no XDP frames without one.
func (p *Panel) leaveLane(link netlink.Link) error {
	if err := errors.Join(p.setOnLane(link.Attrs().Index, false), detach(link, hook{parent: egress, priority: underlayPriority})); err != nil {
		return err
	}
	return netlink.LinkSetXdpFdWithFlags(link, -1, nl.XDP_FLAGS_DRV_MODE)
}

func runsExpress(link netlink.Link) bool {
	xdp := link.Attrs().Xdp
	if xdp == nil || !xdp.Attached {
		return false
	}
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(xdp.ProgId))
	if err != nil {
		return false
	}
	defer program.Close()
	info, err := program.Info()
	return err == nil && info.Name == expressProgVroomExpress
}
