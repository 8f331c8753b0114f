// Package bpfmaps finds the maps of an eBPF program that is running, so that a
// new process can adopt them though nothing is pinned.
package bpfmaps

import (
	"errors"

	"github.com/cilium/ebpf"
)

// Of opens the maps that a program holds, by name. It leaves out the program's
// constants, which are no state.
func Of(id ebpf.ProgramID) (map[string]*ebpf.Map, error) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	maps := map[string]*ebpf.Map{}
	for _, id := range ids {
		if err := add(maps, id); err != nil {
			Close(maps)
			return nil, err
		}
	}
	return maps, nil
}

func add(maps map[string]*ebpf.Map, id ebpf.MapID) error {
	m, err := ebpf.NewMapFromID(id)
	if err != nil {
		return err
	}
	info, err := m.Info()
	if err != nil || info.Name == ".rodata" {
		return errors.Join(err, m.Close())
	}
	maps[info.Name] = m
	return nil
}

// Close lets go of maps, which last as long as a program holds them.
func Close(maps map[string]*ebpf.Map) {
	for _, m := range maps {
		_ = m.Close()
	}
}
