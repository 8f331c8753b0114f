// Package yamlfile reads the YAML that people write. Its errors begin with the
// file and the line.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	maxSize  = 4 << 20
	maxDepth = 32
	// Counted with aliases expanded.
	maxValues = 500_000
	// The library compares each key of a mapping with every other.
	maxKeys = 4096
)

// Load decodes a file into v, refusing keys that v lacks.
func Load(path string, v any) error {
	file, err := Read(path)
	if err != nil {
		return err
	}
	return file.Decode(v)
}

// Read parses a file of one document and returns its root.
func Read(path string) (Node, error) {
	text, err := readText(path, maxSize)
	if err != nil {
		return Node{}, err
	}
	if err := checkUTF8(path, text); err != nil {
		return Node{}, err
	}
	if roughValues(text) > maxValues {
		return Node{}, fmt.Errorf("%s has more values than the limit of %d", path, maxValues)
	}
	root := Node{path: path}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return Node{}, syntaxError(path, text, err)
		}
		content := document.Content[0]
		if isNull(content) {
			continue
		}
		if root.value != nil {
			return Node{}, fmt.Errorf("%s:%d: a second document begins; put everything in one", path, document.Line)
		}
		root.value, root.line = content, content.Line
	}
	if root.value == nil {
		return Node{}, fmt.Errorf("%s is empty", path)
	}
	budget := maxValues
	return root, root.checkShape(root.value, 0, &budget)
}

// roughValues counts the marks that can begin a value. The library builds the
// whole tree, at hundreds of bytes a value, before we can count properly.
func roughValues(text []byte) (n int) {
	for _, mark := range []string{"\n", ",", "[", "{", "- ", "? ", "\u0085", "\u2028", "\u2029"} {
		n += bytes.Count(text, []byte(mark))
	}
	return n
}

var syntaxMessage = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

func syntaxError(path string, text []byte, err error) error {
	match := syntaxMessage.FindStringSubmatch(err.Error())
	if match == nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("```")) {
		return fmt.Errorf("%s:1: remove the ``` lines around the YAML", path)
	}
	line, _ := strconv.Atoi(match[1])
	// The parser blames a tab on a nearby line, and seldom names it.
	number := 0
	for content := range strings.Lines(string(text)) {
		number++
		if number >= line && number <= line+1 && strings.HasPrefix(strings.TrimLeft(content, " "), "\t") {
			return fmt.Errorf("%s:%d: YAML cannot be indented with tabs; use spaces", path, number)
		}
	}
	if line == 0 {
		return fmt.Errorf("%s: not valid YAML: %s", path, match[2])
	}
	return fmt.Errorf("%s:%d: not valid YAML: %s", path, line, match[2])
}

// checkShape holds the limits, so that later walks end, and refuses repeated keys.
func (n Node) checkShape(value *yaml.Node, depth int, budget *int) error {
	n.line = value.Line
	if depth > maxDepth {
		return n.Errorf("nested deeper than the limit of %d levels", maxDepth)
	}
	// Aliases of a long text cost as much as those of a long list.
	value = resolve(value)
	if *budget -= 1 + len(value.Value)/64; *budget < 0 {
		return n.Errorf("more values than the limit of %d", maxValues)
	}
	if value.Kind == yaml.MappingNode && len(value.Content) > 2*maxKeys {
		return n.Errorf("more keys in one place than the limit of %d", maxKeys)
	}
	seen := map[string]int{}
	for i, child := range value.Content {
		if value.Kind == yaml.MappingNode && i%2 == 0 {
			key := resolve(child).Value
			if first, ok := seen[key]; ok {
				n.line = child.Line
				return n.Errorf("%q is already set on line %d", key, first)
			}
			seen[key] = child.Line
		}
		if err := n.checkShape(child, depth+1, budget); err != nil {
			return err
		}
	}
	return nil
}
