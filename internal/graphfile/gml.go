package graphfile

import (
	"html"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

var gmlKey = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]*$`)

// parseGML returns the graph, arranged as in node-link JSON.
func parseGML(text []byte) (*value, error) {
	// GML is defined as ISO 8859-1, though most programs now write UTF-8.
	if !utf8.Valid(text) {
		text, _ = charmap.ISO8859_1.NewDecoder().Bytes(text) // Every byte has a meaning.
	}
	s := gmlScanner{rest: string(text), line: 1}
	file := new(value)
	if err := s.list(file, 0); err != nil {
		return nil, err
	}
	graph := file.get("graph")
	if graph == nil {
		return nil, errorAt(1, `there is no "graph [ ... ]"; give a topology in GML or node-link JSON`)
	}
	for _, v := range file.list {
		if v != graph && strings.EqualFold(v.key, "graph") {
			return nil, errorAt(v.line, "a second graph begins; put each in a file of its own")
		}
	}
	nodes, edges := &value{key: "nodes"}, &value{key: "edges"}
	about := &value{key: "graph", list: graph.list}
	root := &value{line: graph.line, list: []*value{nodes, edges, about}}
	for _, v := range graph.list {
		switch strings.ToLower(v.key) {
		case "node":
			nodes.list = append(nodes.list, v)
		case "edge":
			edges.list = append(edges.list, v)
		case "directed":
			root.list = append(root.list, v)
		}
	}
	return root, nil
}

type gmlScanner struct {
	budget
	rest string
	line int
}

// list reads keys and values, up to the end of parent.
func (s *gmlScanner) list(parent *value, depth int) error {
	for {
		key, err := s.token()
		switch {
		case err != nil:
			return err
		case key == "" && depth == 0, key == "]" && depth > 0:
			return nil
		case key == "":
			return errorAt(parent.line, "the [ of %q is never closed; is the file cut short?", parent.key)
		case !gmlKey.MatchString(key):
			return errorAt(s.line, "not valid GML: %.40q stands where a key should", key)
		}
		v := &value{key: key, line: s.line}
		if err := s.spend(v.line, depth); err != nil {
			return err
		}
		switch token, err := s.token(); {
		case err != nil:
			return err
		case token == "", token == "]":
			return errorAt(v.line, "not valid GML: %q has no value; does a text with spaces lack its quotes?", key)
		case token == "[":
			if err := s.list(v, depth+1); err != nil {
				return err
			}
		default:
			v.text = html.UnescapeString(strings.Trim(token, `"`))
		}
		parent.list = append(parent.list, v)
	}
}

// token returns a bracket, a word, a text with its quotes, or nothing at the end.
func (s *gmlScanner) token() (string, error) {
	const space = " \t\n\f\v"
	for {
		s.take(len(s.rest) - len(strings.TrimLeft(s.rest, space)))
		if s.rest == "" {
			return "", nil
		}
		switch s.rest[0] {
		case '#':
			s.take(strings.IndexByte(s.rest, '\n'))
		case '[', ']':
			return s.take(1), nil
		case '"':
			end := strings.IndexByte(s.rest[1:], '"')
			if end < 0 {
				return "", errorAt(s.line, "not valid GML: a quote is never closed, here or above")
			}
			return s.take(end + 2), nil
		default:
			return s.take(strings.IndexAny(s.rest, space+`[]"`)), nil
		}
	}
}

// take takes all that is left if n is negative.
func (s *gmlScanner) take(n int) (taken string) {
	if n < 0 {
		n = len(s.rest)
	}
	taken, s.rest = s.rest[:n], s.rest[n:]
	s.line += strings.Count(taken, "\n")
	return taken
}
