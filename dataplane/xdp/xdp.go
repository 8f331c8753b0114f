// Package xdp is the data plane that forwards in an XDP program, from a FIB of
// its own in BPF memory. The same program encapsulates for pseudowires.
//
// Open changes the outside ends of the wire veths: it turns GRO on, and the
// offloads of checksums and VLAN tags off. They must stay so.
package xdp

//go:generate go tool bpf2go -target bpfel -no-global-types bpf bpf/xdp.c -- -mcpu=v3 -Wall -Werror -I../internal/bpf -I../../tunnel/bpf -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/bpfmem"
	"github.com/vroom-net/vroom/dataplane/internal/core"
)

// Capacity is the most routes that this data plane holds, over all tables.
const Capacity = 4_000_000

// Open makes a data plane in the namespace, or adopts the one that is there.
func Open(spec dataplane.Spec) (dataplane.Plane, error) { return open(spec, Capacity, maxCells) }

func open(spec dataplane.Spec, capacity, cells int) (dataplane.Plane, error) {
	objects, err := loadBpf()
	if err != nil {
		return nil, err
	}
	return core.Open(core.Backend{Name: "xdp", Objects: objects, Start: func(env core.Env) (core.Driver, error) {
		f, err := newFIB(env.Objects.Maps["fib"], env.Objects.Maps["neighbours"], capacity, cells)
		if err != nil {
			return nil, err
		}
		if err = env.Objects.Maps["hash_seed"].Put(uint32(0), core.HashSeed(env.Ports)); err == nil {
			f.notNative, err = attachNative(env)
		}
		if err != nil {
			return nil, errors.Join(err, f.Close())
		}
		return f, nil
	}}, spec)
}

type fib struct {
	arena
	roots           map[tableKey]ref
	count, capacity int
	groups          map[core.TargetID]*group

	neighbours *ebpf.Map
	// macs is a copy of neighbours.
	macs map[neighbourKey]dataplane.MAC

	notNative    []string
	tooManyRules [2]bool
}

func newFIB(holder, neighbours *ebpf.Map, capacity, cells int) (*fib, error) {
	region, err := bpfmem.Open(holder)
	if err != nil {
		return nil, err
	}
	f := &fib{
		arena: arena{region: region, limit: cells}, capacity: capacity, neighbours: neighbours,
		roots: map[tableKey]ref{}, groups: map[core.TargetID]*group{}, macs: map[neighbourKey]dataplane.MAC{},
	}
	if err := f.adopt(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *fib) Flush() error { return nil }

func (f *fib) Notes() []string {
	notes := slices.Clone(f.notNative)
	if f.tooManyRules != [2]bool{} {
		notes = append(notes, fmt.Sprintf("packets that the first %d routing rules do not settle take the slow path", maxRules-1))
	}
	return notes
}

func (f *fib) Close() error { return f.region.Close() }
