package core

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cilium/ebpf"
)

// pin pins the data plane's own maps in a folder, each under its name. A pin of
// another map, left by a data plane that is gone, gives way.
func pin(dir string, maps map[string]*ebpf.Map) error {
	for name, m := range maps {
		if dir == "" || !isState(name) {
			continue
		}
		path := filepath.Join(dir, name)
		if isPinnedAt(path, m) {
			continue
		}
		err := os.Remove(path)
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			err = m.Pin(path)
		}
		if err != nil {
			return fmt.Errorf("pin map %s in %s: %w", name, dir, err)
		}
	}
	return nil
}

func isPinnedAt(path string, m *ebpf.Map) bool {
	pinned, err := ebpf.LoadPinnedMap(path, nil)
	if err != nil {
		return false
	}
	defer pinned.Close()
	return idOf(m) != 0 && idOf(pinned) == idOf(m)
}

func idOf(m *ebpf.Map) ebpf.MapID {
	info, err := m.Info()
	if err != nil {
		return 0
	}
	id, _ := info.ID()
	return id
}
