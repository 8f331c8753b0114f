package kernel

import (
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// Permanent entries never age, and do not count against gc_thresh3, which all
// namespaces share.
func (f *fib) PutNeighbour(n dataplane.Neighbour) error {
	entry := rtnl.Neighbour{Index: n.Port, IP: n.IP, MAC: n.MAC[:], State: unix.NUD_PERMANENT}
	f.conn.Queue(unix.RTM_NEWNEIGH, replace, entry.Append(nil))
	return nil
}

func (f *fib) DeleteNeighbour(n dataplane.Neighbour) error {
	entry := rtnl.Neighbour{Index: n.Port, IP: n.IP}
	f.conn.Queue(unix.RTM_DELNEIGH, 0, entry.Append(nil))
	return nil
}

func (f *fib) Neighbours() (all []dataplane.Neighbour, err error) {
	bodies, err := f.conn.List(unix.RTM_GETNEIGH, make([]byte, unix.SizeofNdMsg))
	if err != nil {
		return nil, err
	}
	for _, body := range bodies {
		var entry rtnl.Neighbour
		if err := entry.Parse(body); err != nil {
			return nil, err
		}
		if f.wireNames[entry.Index] != "" && entry.State == unix.NUD_PERMANENT && len(entry.MAC) == len(dataplane.MAC{}) {
			all = append(all, dataplane.Neighbour{Port: entry.Index, IP: entry.IP, MAC: dataplane.MAC(entry.MAC)})
		}
	}
	return all, nil
}
