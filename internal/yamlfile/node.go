package yamlfile

import (
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

// Node is a place in a file. One that does not exist still reports errors, at
// the line of its nearest ancestor.
type Node struct {
	path  string
	line  int
	value *yaml.Node
}

// Exists reports whether the file has this place.
func (n Node) Exists() bool { return n.value != nil }

// Errorf returns an error that begins with the file and the line.
func (n Node) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", n.path, n.line, fmt.Errorf(format, args...))
}

// At descends through mappings.
func (n Node) At(keys ...string) Node {
	for _, key := range keys {
		n = n.Key(key)
	}
	return n
}

// Key returns a mapping's value.
func (n Node) Key(key string) Node {
	for _, e := range n.entries() {
		if e.key == key {
			return e.Node
		}
	}
	return Node{path: n.path, line: n.line}
}

// Keys lists a mapping's keys in the file's order.
func (n Node) Keys() []string {
	var keys []string
	for _, e := range n.entries() {
		keys = append(keys, e.key)
	}
	return keys
}

// Index returns a list's item.
func (n Node) Index(i int) Node {
	if n.value == nil || n.value.Kind != yaml.SequenceNode || i >= len(n.value.Content) {
		return Node{path: n.path, line: n.line}
	}
	item := n.value.Content[i]
	return Node{path: n.path, line: item.Line, value: resolve(item)}
}

type entry struct {
	key string
	Node
}

// entries includes what "<<" merges in, unless it is overridden.
func (n Node) entries() []entry {
	if n.value == nil || n.value.Kind != yaml.MappingNode {
		return nil
	}
	var own, merged []entry
	taken := map[string]bool{}
	for pair := range slices.Chunk(n.value.Content, 2) {
		key, child := resolve(pair[0]), Node{path: n.path, line: pair[0].Line, value: resolve(pair[1])}
		switch {
		case key.ShortTag() != "!!merge":
			own = append(own, entry{key.Value, child})
			taken[key.Value] = true
		case child.value.Kind == yaml.SequenceNode:
			for i := range child.value.Content {
				merged = append(merged, child.Index(i).entries()...)
			}
		default:
			merged = append(merged, child.entries()...)
		}
	}
	for _, e := range merged {
		if !taken[e.key] {
			own = append(own, e)
			taken[e.key] = true
		}
	}
	return own
}

func resolve(value *yaml.Node) *yaml.Node {
	if value.Kind == yaml.AliasNode {
		return value.Alias
	}
	return value
}

func isNull(value *yaml.Node) bool {
	return value.Kind == yaml.ScalarNode && value.ShortTag() == "!!null"
}
