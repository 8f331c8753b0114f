// Package topology reads containerlab topology files.
package topology

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/vroom-net/vroom/internal/graphfile"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

const (
	maxNodes = 1024
	maxLinks = 4096
	// maxItems bounds a node's exec lines, its binds, and a router's files.
	maxItems = 1024
	// maxFileBytes is what fits into one request, should all routers go to one host.
	maxFileBytes = 48 << 20
)

// Topology is a lab as its file declares it.
type Topology struct {
	Name string
	// Nodes and Links are in the file's order.
	Nodes []*Node
	Links []Link
	// Notes name what the file asks for and does not get.
	Notes []string
	// Hosts is how many the lab has by default; zero leaves that open.
	Hosts int
	// Sites is the graph that the lab was made of, if any. Its nodes and edges
	// are the first Nodes and Links. SpareSite is the node with the empty host.
	Sites     *graphfile.Graph
	SpareSite int
}

// Names go into paths and host names.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

// NameRule completes a sentence about a name that ValidName refuses.
const NameRule = "must be up to 63 letters, digits, dots, dashes and underscores, and begin with a letter or digit"

// ValidName reports whether a lab or a node may have this name.
func ValidName(name string) bool { return validName.MatchString(name) }

// Load reads a topology, and the files that its routers bind.
func Load(path string) (*Topology, error) {
	t, err := load(path)
	if err == nil {
		return t, nil
	}
	text, _ := yamlfile.ReadText(path) // If this fails, err says so.
	if at := templateAction.FindIndex(text); at != nil {
		line := 1 + bytes.Count(text[:at[1]], []byte("\n"))
		return nil, fmt.Errorf("%s:%d: Go templates are not supported; give the rendered file (%w)", path, line, err)
	}
	return nil, err
}

var templateAction = regexp.MustCompile(`\{\{-? *(range|if|with|define|template|[$.])`)

func load(path string) (*Topology, error) {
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
	if root.Key("routers").Exists() {
		return nil, root.Key("routers").Errorf(`this is not a containerlab topology; use it with "vroom apply -f"`)
	}
	if len(header.Topology.Nodes) > maxNodes || len(header.Topology.Links) > maxLinks {
		return nil, l.section.Errorf("more than the limit of %d nodes or %d links", maxNodes, maxLinks)
	}
	if l.Name = expand(header.Name); l.Name == "" {
		return nil, root.Key("name").Errorf("the lab has no name; add a line such as name: mylab")
	} else if !ValidName(l.Name) {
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
	l.Notes = l.notes()
	return &l.Topology, nil
}

// Declares reports whether a file is meant as a containerlab topology.
func Declares(path string) bool {
	root, err := yamlfile.Read(path)
	return err == nil && root.Key("topology").Exists()
}

// Routers lists the nodes that are routers.
func (t *Topology) Routers() []*Node {
	return slices.DeleteFunc(slices.Clone(t.Nodes), func(n *Node) bool { return n.Role != Router })
}

type loader struct {
	Topology
	remarks
	dir       string
	section   yamlfile.Node
	fileBytes int
}
