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
	total := earlierCounters(r.record)
	r.forwarder.addCounters(total)
	return total
}

// earlierCounters returns a copy of the stored counters, with one for each port.
func earlierCounters(record store.Router) (total []*pb.PortCounters) {
	for i, port := range record.Spec.Value.GetPorts() {
		c := &pb.PortCounters{Port: port.GetName()}
		if i < len(record.Counters) {
			c = proto.CloneOf(record.Counters[i].Value)
		}
		total = append(total, c)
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
	}
}
