package topology

import (
	"cmp"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Role is what a node becomes.
type Role int

// The roles.
const (
	// Plain is a set of namespaces that runs this machine's programs.
	Plain Role = iota
	// Router is a router that vroom manages.
	Router
	// Bridge is an Ethernet segment.
	Bridge
)

const (
	labelHost  = "vroom.host"
	labelImage = "vroom.image"
	labelCable = "vroom.cable"
)

// Node is one node, with all that it inherits.
type Node struct {
	Name string
	Role Role
	// At is its place in the file.
	At   yamlfile.Node
	Exec []string
	// Binds are a plain node's.
	Binds []Bind

	// The rest is a router's. Image names a built-in one, and Host may be empty.
	Daemon, Image, Host string
	Files               []File
}

// settings may stand in defaults, a kind, a group or a node.
type settings struct {
	Kind, Group, Image string
	Binds, Exec        []string
	Labels             map[string]string
	at                 yamlfile.Node
}

func (l *loader) addNode(name string) error {
	n := &Node{Name: name, At: l.section.At("nodes", name)}
	if !ValidName(name) {
		return n.At.Errorf("the node's name, %q, %s", name, NameRule)
	}
	layers, err := l.layersOf(n.At)
	if err != nil {
		return err
	}
	kind, image := settings{Kind: "linux"}, settings{}
	labels := map[string]string{}
	var binds []Bind
	for _, s := range layers {
		if s.Kind != "" {
			kind = s
		}
		if s.Image != "" {
			image = s
		}
		maps.Copy(labels, s.Labels)
		if n.Exec = append(n.Exec, s.Exec...); len(n.Exec) > maxItems || len(binds)+len(s.Binds) > maxItems {
			return n.At.Errorf("%s has more exec lines or binds than the limit of %d", name, maxItems)
		}
		if binds, err = l.addBinds(binds, s); err != nil {
			return err
		}
	}

	switch kind.Kind {
	case "bridge", "ovs-bridge":
		n.Role = Bridge
	case "linux", "frr":
		if err := l.furnish(n, binds); err != nil {
			return err
		}
	default:
		return kind.at.Key("kind").Errorf("kind %q is not supported; use linux or bridge", kind.Kind)
	}
	if n.Role == Router {
		n.Host = labels[labelHost]
		if n.Image, err = setup.ImageName(cmp.Or(labels[labelImage], imageFor(n.Daemon, image.Image))); err != nil {
			return n.At.Errorf("%s of %s: %w", labelImage, name, err)
		} else if !strings.HasPrefix(n.Image, n.Daemon) {
			return n.At.Errorf("%s binds %s.conf, so its %s cannot be %s", name, n.Daemon, labelImage, n.Image)
		}
	}
	switch at := image.at.Key("image"); {
	case image.Image == "" || image.Image == n.Image:
	case n.Role == Router:
		l.note(at, "vroom's own %s image stands in for %s", n.Image, image.Image)
	case n.Role == Plain:
		l.note(at, "this machine's programs stand in for %s", image.Image)
	}
	l.Nodes = append(l.Nodes, n)
	return nil
}

// layersOf returns a node's settings, from the most general to its own.
func (l *loader) layersOf(node yamlfile.Node) ([]settings, error) {
	var err error
	read := func(at yamlfile.Node) settings {
		s := settings{at: at}
		err = cmp.Or(err, at.DecodeKnown(&s))
		l.noteOthers(at, "kind", "group", "image", "binds", "exec", "labels")
		return s
	}
	defaults, own := read(l.section.Key("defaults")), read(node)
	// A group that the file does not define only arranges containerlab's drawings.
	group := read(l.section.At("groups", cmp.Or(own.Group, defaults.Group)))
	kind := read(l.section.At("kinds", cmp.Or(own.Kind, group.Kind, defaults.Kind, "linux")))
	layers := []settings{defaults, kind, group, own}
	for _, s := range layers {
		err = cmp.Or(err, checkLabels(s.at, labelHost, labelImage))
	}
	return layers, err
}

func checkLabels(at yamlfile.Node, known ...string) error {
	for _, key := range at.Key("labels").Keys() {
		if strings.HasPrefix(key, "vroom.") && !slices.Contains(known, key) {
			return at.At("labels", key).Errorf("unknown label %q%s", key, suggest.OrList(key, known))
		}
	}
	return nil
}

var bird3 = regexp.MustCompile(`bird-?3|:v?3(\.|-|$)`)

func imageFor(daemon, asked string) string {
	switch {
	case daemon != "bird":
		return daemon
	case bird3.MatchString(path.Base(asked)):
		return "bird3"
	}
	return "bird2"
}
