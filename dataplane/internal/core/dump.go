package core

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
)

func (p *plane) Dump(visit func(dataplane.Object) error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	objects, err := p.allButRoutes()
	if err != nil {
		return err
	}
	for _, o := range objects {
		if err := visit(o); err != nil {
			return err
		}
	}

	var actions [dataplane.SlowPath + 1]dataplane.Target
	for i := range actions {
		actions[i].Action = dataplane.Action(i)
	}
	return p.driver.Routes(func(table uint32, prefix netip.Prefix, id TargetID) error {
		route := dataplane.Route{Table: table, Prefix: prefix}
		if t := p.targets[id]; t != nil {
			route.Target = &t.Target
		} else if id != 0 && int(id) < len(actions) {
			route.Target = &actions[id]
		} else {
			return fmt.Errorf("%s has target %d, which is not in the data plane's ledger", route, id)
		}
		return visit(route)
	})
}

func (p *plane) allButRoutes() (objects []dataplane.Object, err error) {
	portOfWire := map[uint32]uint32{}
	for _, port := range p.ports {
		portOfWire[port.WireIndex()] = port.Index
		if link, ok := p.links[port.Index]; ok {
			objects = append(objects, link)
		}
	}
	neighbours, err := p.driver.Neighbours()
	if err != nil {
		return nil, fmt.Errorf("read the data plane's neighbours: %w", err)
	}
	for _, n := range neighbours {
		n.Port = portOfWire[n.Port]
		objects = append(objects, n)
	}
	// Groups come after their members.
	for _, n := range slices.SortedFunc(maps.Values(p.nextHops), func(a, b dataplane.NextHop) int {
		return cmp.Or(cmp.Compare(len(a.Members), len(b.Members)), cmp.Compare(a.ID, b.ID))
	}) {
		objects = append(objects, n)
	}
	return append(objects, p.rules[dataplane.IPv4], p.rules[dataplane.IPv6]), nil
}
