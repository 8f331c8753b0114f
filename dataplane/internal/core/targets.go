package core

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
)

// A target is a forwarding Target that routes of one family have.
type target struct {
	ID     TargetID
	Family dataplane.Family
	Target dataplane.Target

	// What the driver was last given.
	group *Group
}

func (t *target) key() string { return t.Family.String() + " " + t.Target.String() }

func (s *state) addTarget(t *target) {
	s.targets[t.ID], s.ids[t.key()] = t, t.ID
}

type targetRef struct {
	target *dataplane.Target
	family dataplane.Family
}

// targetID finds or makes the target.
func (p *plane) targetID(ref targetRef) (TargetID, error) {
	if ref.target == nil || ref.target.Action > dataplane.SlowPath {
		return 0, errors.New("it has no valid target")
	}
	if ref.target.Action != dataplane.Forward {
		return TargetID(ref.target.Action), nil
	}
	if id, ok := p.recent[ref]; ok {
		return id, nil
	}
	t := &target{Family: ref.family, Target: *ref.target}
	t.Target.Metric, t.Target.Paths = 0, slices.Clone(t.Target.Paths)
	id, ok := p.ids[t.key()]
	if !ok {
		if err := p.makeTarget(t); err != nil {
			return 0, err
		}
		id = t.ID
	}
	p.recent[ref] = id
	return id, nil
}

func (p *plane) makeTarget(t *target) error {
	if len(p.targets) >= max(p.sweepAt, leastSweep) {
		if err := p.sweep(); err != nil {
			return err
		}
	}
	if len(p.targets) >= MaxGroups {
		return fmt.Errorf("%w: its routes have %d different sets of next hops", dataplane.ErrFull, MaxGroups)
	}
	// An id is not used again until all the others have been, so a packet that
	// has just read it cannot meet another group under it.
	for t.ID = p.lastID; t.ID == p.lastID || p.targets[t.ID] != nil; {
		if t.ID++; t.ID < FirstGroup || t.ID > MaxTargetID {
			t.ID = FirstGroup
		}
	}
	p.lastID = t.ID
	if err := p.remember("target", uint32(t.ID), &record{Target: t}); err != nil {
		return err
	}
	if err := p.writeGroup(t); err != nil {
		return errors.Join(err, p.remember("target", uint32(t.ID), nil))
	}
	p.addTarget(t)
	return nil
}

// MaxGroups is the most groups that a driver is given.
const MaxGroups = 1 << 15

const leastSweep = 1024

// sweep deletes the targets that no route has. Counting references instead
// would take a copy of every route. A sweep reads them all, so the more there
// are, the longer until the next.
func (p *plane) sweep() error {
	if p.sweptInVain {
		return nil
	}
	p.failed(p.driver.Flush())
	used := make(map[TargetID]bool, len(p.targets))
	routes := 0
	if err := p.driver.Routes(func(_ uint32, _ netip.Prefix, id TargetID) error {
		used[id] = true
		routes++
		return nil
	}); err != nil {
		return err
	}
	clear(p.recent)
	for id, t := range p.targets {
		if used[id] {
			continue
		}
		if err := p.driver.DeleteGroup(id); err != nil {
			return err
		}
		delete(p.targets, id)
		delete(p.tooWide, id)
		delete(p.ids, t.key())
		if err := p.remember("target", uint32(id), nil); err != nil {
			return err
		}
	}
	p.sweepAt = min(len(p.targets)+max(leastSweep, len(p.targets), routes/128), MaxGroups)
	p.sweptInVain = len(p.targets) >= MaxGroups
	return nil
}

func everyTarget(*target) bool { return true }

// refreshGroups brings the groups of the chosen targets up to date.
func (p *plane) refreshGroups(chosen func(*target) bool) (first error) {
	for _, t := range p.targets {
		if chosen(t) {
			if err := p.writeGroup(t); first == nil {
				first = err
			}
		}
	}
	return first
}

// uses reports whether a target's paths come from that next hop.
func (s *state) uses(t *target, nextHop uint32) bool {
	return t.Target.NextHop == nextHop || slices.ContainsFunc(s.nextHops[t.Target.NextHop].Members,
		func(m dataplane.Member) bool { return m.ID == nextHop })
}

func (p *plane) writeGroup(t *target) error {
	g, tooWide := p.resolve(t)
	if delete(p.tooWide, t.ID); tooWide {
		p.tooWide[t.ID] = true
	}
	if t.group != nil && t.group.Action == g.Action && slices.Equal(t.group.Hops, g.Hops) {
		return nil
	}
	if err := p.driver.PutGroup(t.ID, g); err != nil {
		t.group = nil
		return err
	}
	t.group = &g
	return nil
}
