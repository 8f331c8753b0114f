// Package bpfmem gives a process memory that outlives it, and that BPF programs
// can read: a mapped BPF array, kept in a map of maps so that a larger one can
// take its place in one step.
package bpfmem

import (
	"errors"
	"fmt"
	"os"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// CellBytes is the size of the array's elements.
const CellBytes = 128

// A Region is the array in a holder.
type Region struct {
	// Bytes is page-aligned, and empty until the first Replace in this holder.
	Bytes []byte

	holder, array *ebpf.Map
}

// HolderSpec describes an empty holder.
func HolderSpec(name string) *ebpf.MapSpec {
	return &ebpf.MapSpec{Name: name, Type: ebpf.ArrayOfMaps, KeySize: 4, ValueSize: 4, MaxEntries: 1, InnerMap: arraySpec(CellBytes)}
}

func arraySpec(size int) *ebpf.MapSpec {
	return &ebpf.MapSpec{
		Name: "vroom_region", Type: ebpf.Array, KeySize: 4, ValueSize: CellBytes,
		MaxEntries: uint32(size / CellBytes), Flags: unix.BPF_F_MMAPABLE | unix.BPF_F_INNER_MAP,
	}
}

// Open maps what the holder has. The holder stays the caller's, and must
// outlive the Region.
func Open(holder *ebpf.Map) (*Region, error) {
	r := &Region{holder: holder}
	err := holder.Lookup(uint32(0), &r.array)
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return r, nil
	}
	if err == nil {
		r.Bytes, err = mapArray(r.array)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("map BPF memory: %w", err), r.Close())
	}
	return r, nil
}

func mapArray(array *ebpf.Map) ([]byte, error) {
	return unix.Mmap(array.FD(), 0, int(array.MaxEntries())*CellBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

// Replace puts in the region's place one of at least size bytes, which begins
// with content and goes on with zeros. Nothing changes if it fails.
func (r *Region) Replace(size int, content []byte) error {
	page := os.Getpagesize()
	size = (size + page - 1) / page * page
	next := Region{holder: r.holder}
	var err error
	if next.array, err = ebpf.NewMap(arraySpec(size)); err == nil {
		next.Bytes, err = mapArray(next.array)
	}
	if err == nil {
		copy(next.Bytes, content)
		err = next.Settle()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("allocate %d kB of BPF memory: %w", size>>10, err), next.Close())
	}
	old := *r
	*r = next
	return old.Close()
}

// Settle waits until every BPF program that is running now has finished, which
// the kernel does whenever a map of maps is written.
func (r *Region) Settle() error { return r.holder.Put(uint32(0), r.array) }

// Close unmaps the region, which stays in its holder.
func (r *Region) Close() error {
	var err error
	if r.Bytes != nil {
		err = unix.Munmap(r.Bytes)
	}
	err = errors.Join(err, r.array.Close())
	r.Bytes, r.array = nil, nil
	return err
}
