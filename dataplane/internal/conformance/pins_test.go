package conformance

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
)

// newPins returns a BPF file system that is mounted nowhere, and a function that
// ends it.
func newPins(t *testing.T) (dir string, remove func()) {
	config, err := unix.Fsopen("bpf", unix.FSOPEN_CLOEXEC)
	check(t, err)
	defer unix.Close(config)
	check(t, unix.FsconfigCreate(config))
	fd, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	check(t, err)
	root := os.NewFile(uintptr(fd), "pins")
	remove = func() { _ = root.Close() }
	t.Cleanup(remove)
	return fmt.Sprint("/proc/self/fd/", fd), remove
}

// pinned returns the ids of the maps that are pinned.
func (b *bed) pinned() (ids []ebpf.MapID) {
	b.t.Helper()
	names := []string{"ledger", "ports", "counters", "buckets", "acl_rules", "acl_counters"}
	if b.backend.name == "xdp" {
		names = append(names, "fib", "neighbours", "hash_seed")
	}
	for _, name := range names {
		m, err := ebpf.LoadPinnedMap(filepath.Join(b.spec.Pins, name), nil)
		check(b.t, err)
		info, err := m.Info()
		check(b.t, errors.Join(err, m.Close()))
		id, _ := info.ID()
		ids = append(ids, id)
	}
	return ids
}

func TestMapsArePinned(t *testing.T) {
	eachBackend(t, func(t *testing.T, be backend) {
		pins, removePins := newPins(t)
		earlier, b := newBareBed(t, be, 1500), newBareBed(t, be, 1500)
		earlier.spec.Pins, b.spec.Pins = pins, pins
		earlier.open()
		stale := fmt.Sprint(earlier.pinned())
		b.start()
		ids := b.pinned()
		if fmt.Sprint(ids) == stale {
			t.Error("the pins are still those of an earlier data plane")
		}

		b.expect("before the adoption", fast, packet{to: far(dp.IPv4, 2)})
		counters, err := ebpf.LoadPinnedMap(filepath.Join(pins, "counters"), nil)
		check(t, err)
		var key uint32
		var perCPU [][6]uint64
		var received uint64
		for entries := counters.Iterate(); entries.Next(&key, &perCPU); {
			for _, c := range perCPU {
				received += c[0]
			}
		}
		if check(t, counters.Close()); received == 0 {
			t.Error("the pinned counters are not those that packets touch")
		}

		check(t, errors.Join(b.plane.Close(), os.Remove(filepath.Join(pins, "ledger"))))
		b.open()
		if now := b.pinned(); fmt.Sprint(now) != fmt.Sprint(ids) {
			t.Errorf("the maps were %v, and after an adoption are %v", ids, now)
		}
		check(t, b.plane.Close())
		removePins()
		b.spec.Pins = t.TempDir()
		_, err = be.open(b.spec)
		expectError(t, err, "pin map")
		b.spec.Pins = ""
		b.open()
		b.expectDump()
	})
}
