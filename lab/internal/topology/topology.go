// Package topology reads containerlab topology files.
package topology

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Topology is a lab as its file declares it.
type Topology struct {
	Name string
	// Nodes and Links are in the file's order.
	Nodes []*Node
	Links []Link
	// Notes name what the file asks for and does not get.
	Notes []string
}

// Names go into paths and host names.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

// NameRule completes a sentence about a name that ValidName refuses.
const NameRule = "must be up to 63 letters, digits, dots, dashes and underscores, and begin with a letter or digit"

// ValidName reports whether a lab or a node may have this name.
func ValidName(name string) bool { return validName.MatchString(name) }

// Load reads a topology, and the files that its routers bind.
func Load(path string) (*Topology, error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	l := loader{dir: dir, section: root.Key("topology")}
	var header struct {
		Name     string
		Topology struct {
			Nodes, Kinds, Groups map[string]struct{}
			Links                []struct{}
		}
	}
	if err := root.DecodeKnown(&header); err != nil {
		return nil, err
	}
	if l.Name = header.Name; !ValidName(l.Name) {
		return nil, root.Key("name").Errorf("the lab's name, %q, %s", l.Name, NameRule)
	}
	l.noteOthers(root, "name", "topology")
	l.noteOthers(l.section, "defaults", "kinds", "groups", "nodes", "links")
	for _, name := range l.section.Key("nodes").Keys() {
		if err := l.addNode(name); err != nil {
			return nil, err
		}
	}
	if len(l.Nodes) == 0 {
		return nil, l.section.Key("nodes").Errorf("there are no nodes under topology.nodes")
	}
	for i := range header.Topology.Links {
		if err := l.addLink(l.section.Key("links").Index(i)); err != nil {
			return nil, err
		}
	}
	return &l.Topology, nil
}

// Routers lists the nodes that are routers.
func (t *Topology) Routers() []*Node {
	return slices.DeleteFunc(slices.Clone(t.Nodes), func(n *Node) bool { return n.Role != Router })
}

type loader struct {
	Topology
	dir     string
	section yamlfile.Node
}

// note keeps a remark once, however many nodes inherit its cause.
func (l *loader) note(at yamlfile.Node, format string, args ...any) {
	if text := at.Errorf(format, args...).Error(); !slices.Contains(l.Notes, text) {
		l.Notes = append(l.Notes, text)
	}
}

func (l *loader) noteOthers(at yamlfile.Node, supported ...string) {
	for _, key := range at.Keys() {
		if !slices.Contains(supported, key) && !strings.HasPrefix(key, "x-") {
			l.note(at.Key(key), "%q is not supported, and is ignored", key)
		}
	}
}
