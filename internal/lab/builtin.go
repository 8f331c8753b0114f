package lab

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

//go:embed builtin
var builtin embed.FS

var builtinNames = []string{"diamond", "dumbbell"}

func loadTopology(fileOrName string) (*topology.Topology, error) {
	if !slices.Contains(builtinNames, fileOrName) {
		if _, err := os.Stat(fileOrName); errors.Is(err, os.ErrNotExist) {
			return nil, fmt.Errorf("there is no file %s, and the built-in labs are diamond and dumbbell", fileOrName)
		}
		return topology.Load(fileOrName)
	}
	dir, err := os.MkdirTemp("", "vroom-lab")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	files, err := fs.Sub(builtin, "builtin")
	if err != nil {
		return nil, err
	}
	if err := os.CopyFS(dir, files); err != nil {
		return nil, err
	}
	return topology.Load(filepath.Join(dir, fileOrName, fileOrName+".clab.yml"))
}
