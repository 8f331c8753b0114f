package router

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// counters adds what the data plane here has counted to what earlier ones did.
func (r *Router) counters() []*pb.PortCounters {
	r.mu.Lock()
	defer r.mu.Unlock()
	var total []*pb.PortCounters
	for i, port := range r.record.Spec.Value.GetPorts() {
		c := &pb.PortCounters{Port: port.GetName()}
		if i < len(r.record.Counters) {
			c = proto.CloneOf(r.record.Counters[i].Value)
		}
		total = append(total, c)
	}
	r.forwarder.addCounters(total)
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
	}
}
