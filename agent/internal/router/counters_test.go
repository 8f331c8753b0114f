package router

import (
	"testing"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestSourceThatRebootedSetsNoCounterBack(t *testing.T) {
	record := store.Router{
		Spec:     store.Wrap(specWith(t, `ports {name: "eth1"}`)),
		Counters: store.WrapAll([]*pb.PortCounters{{RxPackets: 100}}),
	}
	for final, want := range map[uint64]uint64{7: 100, 130: 130} {
		if got := laterCounters(record, []*pb.PortCounters{{RxPackets: final}}); got[0].GetRxPackets() != want {
			t.Errorf("after a final count of %d: got %v, want %d", final, got, want)
		}
	}
}
