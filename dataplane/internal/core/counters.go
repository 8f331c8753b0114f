package core

import (
	"fmt"

	"github.com/vroom-net/vroom/dataplane"
)

// counterEntry is struct counters of port.h.
type counterEntry struct{ RxPackets, RxBytes, TxPackets, TxBytes, Punted, Dropped uint64 }

func (p *plane) Counters() ([]dataplane.Counters, error) {
	p.life.RLock()
	defer p.life.RUnlock()
	if p.closed {
		return nil, errClosed
	}
	all := make([]dataplane.Counters, len(p.ports))
	for i := range p.ports {
		if err := p.readCounters(&p.ports[i], &all[i]); err != nil {
			return nil, fmt.Errorf("read the counters of port %s: %w", p.ports[i].Name, err)
		}
	}
	return all, nil
}

func (p *plane) readCounters(port *Port, c *dataplane.Counters) error {
	c.Port = port.Name
	var perCPU []counterEntry
	if err := p.objects.Maps["counters"].Lookup(port.WireIndex()-p.firstIndex, &perCPU); err != nil {
		return err
	}
	for _, e := range perCPU {
		c.RxPackets += e.RxPackets
		c.RxBytes += e.RxBytes
		c.TxPackets += e.TxPackets
		c.TxBytes += e.TxBytes
		c.Punted += e.Punted
		c.Dropped += e.Dropped
	}
	for i := range port.ACL {
		var perCPU []dataplane.ACLCounters
		if err := p.objects.Maps["acl_counters"].Lookup(port.aclStart+uint32(i), &perCPU); err != nil {
			return err
		}
		var sum dataplane.ACLCounters
		for _, e := range perCPU {
			sum.Packets += e.Packets
			sum.Bytes += e.Bytes
		}
		c.ACL = append(c.ACL, sum)
	}
	return nil
}
