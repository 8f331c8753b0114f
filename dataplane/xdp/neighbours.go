package xdp

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

// neighbourKey is struct neighbour.
type neighbourKey struct {
	Address      [16]byte
	Wire, Family uint32
}

func newNeighbourKey(wire uint32, ip netip.Addr) neighbourKey {
	return neighbourKey{core.Words(ip), wire, uint32(core.FamilyOf(ip))}
}

func (f *fib) PutNeighbour(n dataplane.Neighbour) error {
	key := newNeighbourKey(n.Port, n.IP)
	if old, known := f.macs[key]; !known || old != n.MAC {
		if !known && len(f.macs) >= int(f.neighbours.MaxEntries()) {
			return fmt.Errorf("%w: it holds %d neighbours", dataplane.ErrFull, len(f.macs))
		}
		if err := f.neighbours.Put(key, n.MAC); err != nil {
			return err
		}
		f.macs[key] = n.MAC
	}
	return f.gatewayChanged(n)
}

func (f *fib) DeleteNeighbour(n dataplane.Neighbour) error {
	key := newNeighbourKey(n.Port, n.IP)
	if err := f.neighbours.Delete(key); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	delete(f.macs, key)
	return f.gatewayChanged(n)
}

func (f *fib) Neighbours() (all []dataplane.Neighbour, err error) {
	var key neighbourKey
	var mac dataplane.MAC
	entries := f.neighbours.Iterate()
	for entries.Next(&key, &mac) {
		all = append(all, dataplane.Neighbour{Port: key.Wire, IP: addrOf(dataplane.Family(key.Family), key.Address), MAC: mac})
	}
	return all, entries.Err()
}
