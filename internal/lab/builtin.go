package lab

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/lab/internal/generate"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
	"github.com/vroom-net/vroom/internal/suggest"
)

//go:embed builtin
var builtin embed.FS

var builtinNames = []string{"abilene", "abilene-edge", "diamond", "dumbbell"}

func loadTopology(fileOrName string) (*topology.Topology, error) {
	switch fileOrName {
	case "abilene", "abilene-edge":
		return generate.Abilene(fileOrName, fileOrName == "abilene-edge")
	case "diamond", "dumbbell":
		return loadEmbedded(fileOrName)
	}
	if info, err := os.Stat(fileOrName); errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("there is no file or built-in lab %q%s", fileOrName, suggest.OrList(fileOrName, builtinNames))
	} else if err == nil && info.IsDir() {
		files, _ := fs.Glob(os.DirFS(fileOrName), "*.clab.y*ml") // The pattern is sound.
		if len(files) != 1 {
			return nil, fmt.Errorf("%s has %d files named *.clab.yml; name the lab's file", fileOrName, len(files))
		}
		fileOrName = filepath.Join(fileOrName, files[0])
	}
	if slices.Contains([]string{".gml", ".graphml", ".json"}, strings.ToLower(filepath.Ext(fileOrName))) && !topology.Declares(fileOrName) {
		return generate.Load(fileOrName)
	}
	return topology.Load(fileOrName)
}

func loadEmbedded(name string) (*topology.Topology, error) {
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
	return topology.Load(filepath.Join(dir, name, name+".clab.yml"))
}
