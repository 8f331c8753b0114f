package tunnel

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
)

// Remove deletes jacks with their far ends and keys, and gives cables back to
// the host. Many take about as long as one. A jack that was patched to one of
// them is patched to nowhere. A jack that is gone already is no error.
func (p *Panel) Remove(jacks ...*Jack) error {
	if err := p.administer(func() error { return p.remove(jacks) }); err != nil {
		return fmt.Errorf("cannot remove jacks: %w", err)
	}
	return nil
}

func (p *Panel) remove(jacks []*Jack) error {
	var (
		present []*Jack
		veths   []netlink.Link
	)
	for _, j := range jacks {
		if j.panel != p {
			return fmt.Errorf("%s is on another panel", j.label)
		}
		if j.removed || slices.Contains(present, j) {
			continue
		}
		present = append(present, j)
		if j.slot().Kind == kindVeth {
			veths = append(veths, linkAt(j.index))
		}
	}
	// First, as deleting links outlasts any program that is walking a list.
	for _, j := range present {
		j.leaveNIC()
	}
	if err := deleteLinks(veths); err != nil {
		return err
	}
	var errs []error
	for _, j := range present {
		errs = append(errs, p.locked(j.unplug), p.giveBackIfUnused(slotID(j.slot().Nic)))
		if j.slot().Kind == kindCable {
			errs = append(errs, j.setFarEnd(FarEndStack), p.giveBack(j.id))
		} else {
			errs = append(errs, p.freeSlot(j.id))
		}
	}
	return errors.Join(errs...)
}

// unplug cuts every way that leads to the jack.
func (j *Jack) unplug() error {
	p := j.panel
	j.removed = true
	delete(p.jacks, j.label)
	for _, other := range p.jacks {
		atomic.CompareAndSwapUint64(&other.slot().Output, ToJack(j).word(), Nowhere().word())
	}
	return p.forget(func(_ bpfSender, m mark) bool { return m.slot() == j.id })
}
