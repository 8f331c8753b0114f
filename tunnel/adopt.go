package tunnel

import (
	"errors"
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/vroom-net/vroom/internal/bpfmaps"
)

// load loads the programs, on the maps of the panel that is running if there
// is one. Nothing is pinned: the mill's filter holds its program, and that
// program holds every map.
func (p *Panel) load(mill netlink.Link) error {
	spec, err := loadBpf()
	if err != nil {
		return err
	}
	err = errors.Join(
		spec.Variables[bpfVarUnderlayAddress].Set(addressWord(p.address)),
		spec.Variables[bpfVarUnderlayIfindex].Set(uint32(p.underlay)),
		spec.Variables[bpfVarMillIfindex].Set(uint32(p.mill)),
	)
	if err != nil {
		return err
	}
	running, err := runningMaps(mill)
	defer bpfmaps.Close(running)
	if err != nil {
		return fmt.Errorf("read the running panel: %w", err)
	}
	for name := range running {
		if spec.Maps[name] == nil {
			return fmt.Errorf("the running panel has a map %s that this version does not know; run the version that made it", name)
		}
	}
	if err := spec.LoadAndAssign(&p.bpf, &ebpf.CollectionOptions{MapReplacements: running}); err != nil {
		return fmt.Errorf("load its eBPF programs: %w", err)
	}
	for _, m := range p.mapsOf(spec) {
		if err := p.bpf.VroomFromMill.BindMap(m); err != nil {
			return err
		}
	}
	if err := p.mapSlots(); err != nil {
		return err
	}
	return attach(mill, hook{ingress, jackPriority, p.bpf.VroomFromMill})
}

// mapsOf returns those of the panel's maps that a program's spec names.
func (p *Panel) mapsOf(spec *ebpf.CollectionSpec) map[string]*ebpf.Map {
	all := map[string]*ebpf.Map{
		bpfMapVroom1Slots: p.bpf.Vroom1Slots, bpfMapVroom1Links: p.bpf.Vroom1Links, bpfMapVroom1Senders: p.bpf.Vroom1Senders,
		bpfMapVroom1Echoes: p.bpf.Vroom1Echoes, bpfMapVroom1Merge: p.bpf.Vroom1Merge,
		bpfMapVroom1Express: p.bpf.Vroom1Express, bpfMapVroom1Uplinks: p.bpf.Vroom1Uplinks,
	}
	maps.DeleteFunc(all, func(name string, _ *ebpf.Map) bool { return spec.Maps[name] == nil })
	return all
}

// runningMaps returns the state that the mill's program holds, by name.
func runningMaps(mill netlink.Link) (map[string]*ebpf.Map, error) {
	id, err := attachedProgram(mill)
	if id == 0 {
		return nil, err
	}
	return bpfmaps.Of(id)
}

// adopt reads the maps back, swaps the new programs in, and clears away what
// has lost its link or was left half made.
func (p *Panel) adopt() error {
	var (
		sender bpfSender
		m      mark
	)
	entries := p.bpf.Vroom1Senders.Iterate()
	for entries.Next(&sender, &m) {
		p.senders[sender] = m
	}
	if err := entries.Err(); err != nil {
		return err
	}
	list, err := listLinks()
	if err != nil {
		return err
	}
	links := map[uint32]netlink.Link{}
	var strays []netlink.Link
	for _, link := range list {
		links[uint32(link.Attrs().Index)] = link
		if isJackLink(link) && p.findSlot(kindVeth, link.Attrs().Index) == 0 {
			strays = append(strays, link)
		}
	}

	var lost []*Jack
	for i := range p.slots {
		id, s := slotID(i), &p.slots[i]
		link := links[s.Ifindex]
		switch s.Kind {
		case kindFree:
			continue
		case kindVeth, kindCable:
			j := p.register(id)
			if link == nil {
				lost = append(lost, j)
				continue
			}
			if links[s.Tap] == nil {
				j.abandonHold()
			}
		case kindSegment, kindUnderlay:
			unused := s.Kind == kindSegment && atomic.LoadUint32(&s.Next) == 0 ||
				s.Kind == kindUnderlay && int(s.Ifindex) != p.underlay
			if unused {
				if err := p.giveBack(id); err != nil {
					return err
				}
			}
			if unused || link == nil {
				continue
			}
		}
		if err := errors.Join(p.indexSlot(id), attach(link, p.hooks(s)...)); err != nil {
			return err
		}
	}
	return errors.Join(p.remove(lost), deleteLinks(strays))
}
