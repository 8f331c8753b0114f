package test

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// pinnedLedger returns the id of one of the maps that a router has pinned on a
// host, where it must have one data plane.
func pinnedLedger(b *bed.Bed, host, router string) ebpf.MapID {
	b.T.Helper()
	pid, err := b.Lab.AgentPID(host)
	b.Must(err)
	pins, err := filepath.Glob(fmt.Sprintf("/proc/%d/root%s/hosts/%s/state/routers/%s/data?.maps/ledger", pid, b.Lab.Dir(), host, router))
	if b.Must(err); len(pins) != 1 {
		b.T.Fatalf("%s has the pins %q", router, pins)
	}
	m, err := ebpf.LoadPinnedMap(pins[0], nil)
	b.Must(err)
	defer m.Close()
	info, err := m.Info()
	b.Must(err)
	id, _ := info.ID()
	return id
}

// awaitFreed waits until nothing in the kernel holds a map.
func awaitFreed(b *bed.Bed, id ebpf.MapID) {
	b.T.Helper()
	b.Await(func() error {
		m, err := ebpf.NewMapFromID(id)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return errors.Join(fmt.Errorf("map %d is still there", id), err, m.Close())
	})
}
