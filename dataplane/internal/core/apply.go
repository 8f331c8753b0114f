package core

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
)

// batch lasts for one Apply.
type batch struct {
	// recent spares most routes the making of their target's key.
	recent      map[targetRef]TargetID
	sweptInVain bool
	first       error
	failures    int
}

func (b *batch) failed(err error) {
	if err != nil {
		if b.failures++; b.first == nil {
			b.first = err
		}
	}
}

func (p *plane) Apply(changes []dataplane.Change) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	p.batch = batch{recent: map[targetRef]TargetID{}}
	for _, c := range changes {
		if err := p.apply(c); err != nil {
			if p.first == nil && c.Object != nil {
				err = fmt.Errorf("%s: %w", c, err)
			}
			p.failed(err)
		}
	}
	p.failed(p.driver.Flush())
	p.publishNotes()
	if p.failures > 1 {
		return fmt.Errorf("%w (and %d more changes failed)", p.first, p.failures-1)
	}
	return p.first
}

func (p *plane) apply(c dataplane.Change) error {
	switch o := c.Object.(type) {
	case dataplane.Route:
		return p.applyRoute(o, c.Delete)
	case dataplane.NextHop:
		return p.applyNextHop(o, c.Delete)
	case dataplane.Neighbour:
		return p.applyNeighbour(o, c.Delete)
	case dataplane.Link:
		return p.applyLink(o, c.Delete)
	case dataplane.Rules:
		return p.applyRules(o, c.Delete)
	case dataplane.Address:
		// Its local route is all that forwarding needs.
		return nil
	}
	return fmt.Errorf("a change has %T for its object", c.Object)
}

func (p *plane) applyRoute(r dataplane.Route, remove bool) error {
	if !r.Prefix.IsValid() || r.Table == 0 {
		return errors.New("a route needs a prefix and a table")
	}
	prefix := r.Prefix.Masked()
	if remove {
		return p.driver.DeleteRoute(r.Table, prefix)
	}
	id, err := p.targetID(targetRef{r.Target, FamilyOf(prefix.Addr())})
	if err != nil {
		return err
	}
	return p.driver.PutRoute(r.Table, prefix, id)
}

func (p *plane) applyNextHop(n dataplane.NextHop, remove bool) error {
	if n.ID == 0 {
		return errors.New("a next hop needs an id")
	}
	if remove {
		if err := p.remember("next hop", n.ID, nil); err != nil {
			return err
		}
		delete(p.nextHops, n.ID)
	} else {
		n.Members = slices.Clone(n.Members)
		if err := p.remember("next hop", n.ID, &record{NextHop: &n}); err != nil {
			return err
		}
		p.nextHops[n.ID] = n
	}
	return p.refreshGroups(func(t *target) bool { return p.uses(t, n.ID) })
}

func (p *plane) applyNeighbour(n dataplane.Neighbour, remove bool) error {
	port := p.port(n.Port)
	if port == nil {
		return nil
	}
	if !n.IP.IsValid() {
		return errors.New("a neighbour needs an address")
	}
	n.Port = port.WireIndex()
	if remove {
		return p.driver.DeleteNeighbour(n)
	}
	return p.driver.PutNeighbour(n)
}

func (p *plane) applyLink(l dataplane.Link, remove bool) error {
	port := p.port(l.Port)
	if port == nil {
		return nil
	}
	if remove {
		if err := p.remember("link", l.Port, nil); err != nil {
			return err
		}
		delete(p.links, l.Port)
	} else {
		if err := p.remember("link", l.Port, &record{Link: &l}); err != nil {
			return err
		}
		p.links[l.Port] = l
	}
	err := p.placeInVRF(port)
	// A port is in a group only while it is up, so no packet finds it down.
	if p.link(port).Up {
		return errors.Join(err, p.writePort(port), p.refreshGroups(everyTarget))
	}
	return errors.Join(err, p.refreshGroups(everyTarget), p.writePort(port))
}

func (p *plane) applyRules(r dataplane.Rules, remove bool) error {
	if r.Family != dataplane.IPv4 && r.Family != dataplane.IPv6 {
		return errors.New("rules need a family")
	}
	if remove {
		r = DefaultRules(r.Family)
	}
	for _, rule := range r.List {
		foreign := func(p netip.Prefix) bool { return p.IsValid() && FamilyOf(p.Addr()) != r.Family }
		if foreign(rule.From) || foreign(rule.To) || rule.Action == dataplane.Forward && rule.Table == 0 {
			return fmt.Errorf("rule %d has no table, or a prefix of the other family", rule.Priority)
		}
	}
	r.List = slices.Clone(r.List)
	if err := p.remember("rules", uint32(r.Family), &record{Rules: &r}); err != nil {
		return err
	}
	p.rules[r.Family] = r
	return p.writeRules(r.Family)
}

func (p *plane) writeRules(family dataplane.Family) error {
	rules := dataplane.Rules{Family: family}
	for _, rule := range p.rules[family].List {
		if rule.InPort != 0 {
			port := p.port(rule.InPort)
			if port == nil {
				continue
			}
			rule.InPort = port.WireIndex()
		}
		rules.List = append(rules.List, rule)
	}
	return p.driver.PutRules(rules)
}
