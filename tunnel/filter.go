package tunnel

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	ingress = netlink.HANDLE_MIN_INGRESS
	egress  = netlink.HANDLE_MIN_EGRESS

	// Early, but clear of the first few, which other tools take for granted.
	underlayPriority = 7
	jackPriority     = 8

	filterHandle = 0x7672
	filterName   = "vroom"
)

// hook is a program and its place on a link.
type hook struct {
	parent   uint32
	priority uint16
	program  *ebpf.Program
}

// hooks lists what belongs on a slot's link.
func (p *Panel) hooks(s *bpfSlot) []hook {
	switch {
	case s.Kind == kindUnderlay:
		return []hook{{ingress, underlayPriority, p.bpf.VroomFromUnderlay}}
	case s.Kind == kindSegment:
		return []hook{{ingress, jackPriority, p.bpf.VroomFromNic}, {egress, jackPriority, p.bpf.VroomToNic}}
	case s.Kind == kindCable || s.Segment != 0:
		return []hook{{ingress, jackPriority, p.bpf.VroomFromJack}, {egress, jackPriority, p.bpf.VroomToJack}}
	}
	return []hook{{ingress, jackPriority, p.bpf.VroomFromJack}}
}

func (h hook) filter(link netlink.Link) *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: link.Attrs().Index,
			Parent:    h.parent,
			Priority:  h.priority,
			Handle:    filterHandle,
			Protocol:  unix.ETH_P_ALL,
		},
		Fd:           h.program.FD(),
		Name:         filterName,
		DirectAction: true,
	}
}

func clsact(link netlink.Link) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index,
		Handle:    netlink.MakeHandle(0xffff, 0),
		Parent:    netlink.HANDLE_CLSACT,
	}}
}

// attach puts programs on a link. One of ours that is there already is
// replaced between two frames.
func attach(link netlink.Link, hooks ...hook) error {
	if err := netlink.QdiscAdd(clsact(link)); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add a clsact qdisc to %s: %w", link.Attrs().Name, err)
	}
	for _, h := range hooks {
		if err := netlink.FilterReplace(h.filter(link)); err != nil {
			return fmt.Errorf("add a bpf filter of priority %d to %s: %w", h.priority, link.Attrs().Name, err)
		}
	}
	return nil
}

func detach(link netlink.Link, hooks ...hook) error {
	for _, h := range hooks {
		filters, err := netlink.FilterList(link, h.parent)
		if err != nil {
			return err
		}
		for _, f := range filters {
			if a := f.Attrs(); a.Priority == h.priority && a.Handle == filterHandle {
				if err := netlink.FilterDel(f); err != nil {
					return fmt.Errorf("remove the bpf filter from %s: %w", link.Attrs().Name, err)
				}
			}
		}
	}
	return nil
}

// attachedProgram returns our program on a link's ingress, or 0.
func attachedProgram(link netlink.Link) (ebpf.ProgramID, error) {
	filters, err := netlink.FilterList(link, ingress)
	for _, f := range filters {
		if f, ok := f.(*netlink.BpfFilter); ok && f.Handle == filterHandle {
			return ebpf.ProgramID(f.Id), nil
		}
	}
	return 0, err
}

// filterQdisc returns "clsact", "ingress" or "": they share one place.
func filterQdisc(link netlink.Link) (string, error) {
	qdiscs, err := netlink.QdiscList(link)
	for _, q := range qdiscs {
		if q.Attrs().Parent == netlink.HANDLE_CLSACT {
			return q.Type(), nil
		}
	}
	return "", err
}

func removeClsactIfEmpty(link netlink.Link) error {
	for _, parent := range []uint32{ingress, egress} {
		if filters, err := netlink.FilterList(link, parent); err != nil || len(filters) > 0 {
			return err
		}
	}
	if kind, err := filterQdisc(link); kind != "clsact" {
		return err
	}
	return netlink.QdiscDel(clsact(link))
}
