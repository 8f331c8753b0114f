package topology

import (
	"cmp"
	"maps"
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
	At yamlfile.Node
	// Exec lines run after Sysctls are set, with Env. Both are lists of KEY=VALUE.
	Exec, Sysctls, Env []string
	// Binds are a plain node's.
	Binds []Bind

	// The rest is a router's. Image is built in or imported, and Host may be empty.
	Daemon, Image, Host string
	Files               []File
}

// settings may stand in defaults, a kind, a group or a node.
type settings struct {
	Kind, Group, Image   string
	Binds, Exec          []string
	Labels, Env, Sysctls map[string]string
	at                   yamlfile.Node
}

func (l *loader) addNode(name string) error {
	n := &Node{Name: name, At: l.section.At("nodes", name)}
	if !ValidName(name) {
		return n.At.Errorf("the node's name, %q, %s", name, NameRule)
	}
	layers, err := l.layersOf(n)
	if err != nil {
		return err
	}
	kind, image := settings{Kind: "linux"}, settings{}
	labels, env, sysctls := map[string]string{}, map[string]string{}, map[string]string{}
	var binds []Bind
	for _, s := range layers {
		if s.Kind != "" {
			kind = s
		}
		if s.Image != "" {
			image = s
		}
		maps.Copy(labels, s.Labels)
		maps.Copy(env, s.Env)
		for _, key := range s.at.Key("sysctls").Keys() {
			if strings.HasPrefix(key, "net.") {
				sysctls[key] = s.Sysctls[key]
			} else {
				l.note(s.at.At("sysctls", key), "%s is not set, since only net.* belongs to a node alone", key)
			}
		}
		if n.Exec = append(n.Exec, s.Exec...); len(n.Exec) > maxItems || len(binds)+len(s.Binds) > maxItems {
			return n.At.Errorf("%s has more exec lines or binds than the limit of %d", name, maxItems)
		}
		if binds, err = l.addBinds(binds, s); err != nil {
			return err
		}
	}

	n.Env, n.Sysctls = assignments(env), assignments(sysctls)

	switch kind.Kind {
	case "bridge", "ovs-bridge":
		n.Role, n.Exec, n.Sysctls = Bridge, nil, nil
	case "linux", "frr":
		if n.Daemon, err = daemonOf(n, binds, cmp.Or(labels[labelImage], image.Image, kind.Kind)); err != nil {
			return err
		} else if n.Daemon == "" {
			l.mountIn(n, binds)
		} else if err := l.becomeRouter(n, binds, labels, image.Image); err != nil {
			return err
		}
	default:
		return kind.at.Key("kind").Errorf("kind %q is not supported; use linux or bridge", kind.Kind)
	}
	switch at := image.at.Key("image"); {
	case image.Image == "" || image.Image == n.Image || setup.IsImported(n.Image):
	case n.Role == Router:
		l.note(at, "vroom's own %s image stands in for %s", n.Image, image.Image)
	case n.Role == Plain:
		l.note(at, "this machine's programs stand in for %s", image.Image)
	}
	l.Nodes = append(l.Nodes, n)
	return nil
}

func assignments(values map[string]string) (list []string) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		list = append(list, key+"="+values[key])
	}
	return list
}

// layersOf returns a node's settings, from the most general to its own.
func (l *loader) layersOf(n *Node) ([]settings, error) {
	var err error
	read := func(at yamlfile.Node) settings {
		s := settings{at: at}
		err = cmp.Or(err, at.DecodeKnown(&s))
		s.expand(n.Name)
		l.noteOthers(at, "kind", "group", "image", "binds", "exec", "labels", "env", "sysctls")
		return s
	}
	defaults, own := read(l.section.Key("defaults")), read(n.At)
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
