package router

import (
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// counters adds what the data plane here has counted to what earlier ones did.
func (r *Router) counters() []*pb.PortCounters {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.countersLocked()
}

func (r *Router) countersLocked() []*pb.PortCounters {
	total := earlierCounters(r.record)
	r.forwarder.addCounters(total)
	return total
}

// shownCounters are those for the operator. The caller holds mu.
func (r *Router) shownCounters() []*pb.PortCounters {
	if r.departure != nil && r.departure.counters != nil {
		return r.departure.counters
	}
	return r.countersLocked()
}

// handOverCounters returns what the target will count on from until the
// migration ends. No more is shown here meanwhile, or the commit would set the
// counters back.
func (d *Departure) handOverCounters() []*pb.PortCounters {
	d.r.mu.Lock()
	defer d.r.mu.Unlock()
	d.counters = d.r.countersLocked()
	return d.counters
}

// earlierCounters returns a copy of the stored counters, with one for each port
// and each rule.
func earlierCounters(record store.Router) (total []*pb.PortCounters) {
	for i, port := range record.Spec.Value.GetPorts() {
		c := &pb.PortCounters{Port: port.GetName()}
		if i < len(record.Counters) {
			c = proto.CloneOf(record.Counters[i].Value)
		}
		for len(c.GetAcl()) < len(port.GetAcl()) {
			c.Acl = append(c.Acl, &pb.AclCounters{})
		}
		total = append(total, c)
	}
	return total
}

// laterCounters returns the source's final counters, unless they are behind
// those that it handed over, because its host has restarted since.
func laterCounters(record store.Router, final []*pb.PortCounters) []*pb.PortCounters {
	total := earlierCounters(record)
	for i, c := range final[:min(len(final), len(total))] {
		if c.GetRxPackets() >= total[i].GetRxPackets() && c.GetTxPackets() >= total[i].GetTxPackets() {
			total[i] = c
		}
	}
	return total
}

func (f *forwarder) addCounters(total []*pb.PortCounters) {
	if f == nil {
		return
	}
	own, _ := f.plane.Counters() // reading a map that we hold fails only once it is closed
	for i, c := range own {
		t := total[i]
		t.RxPackets += c.RxPackets
		t.RxBytes += c.RxBytes
		t.TxPackets += c.TxPackets
		t.TxBytes += c.TxBytes
		t.Punted += c.Punted
		t.Dropped += c.Dropped
		for j, rule := range c.ACL {
			t.Acl[j].Packets += rule.Packets
			t.Acl[j].Bytes += rule.Bytes
		}
	}
}
