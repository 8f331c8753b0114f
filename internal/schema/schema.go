// Package schema describes our YAML files to editors, as JSON Schema.
//
// A schema is made from the type that the file is decoded into, by yamlfile's
// rules and not by JSON's: a value may be left empty, and a number can be text.
package schema

import (
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// A Format is one kind of file.
type Format struct {
	Name, Title string
	// Type is what the file is decoded into.
	Type reflect.Type
	// Version is that of its "version" key, if it has one.
	Version int
	// Foreign is set if it belongs to another tool, and so may have other keys.
	Foreign bool
	// Rules are by the path of a key, as in "routers.ports.mtu". Lists are no
	// part of a path, and "*" stands for the keys of a map.
	Rules map[string]Rule
}

// A Rule holds what a key's type cannot say. Give it the very constants that
// the reader checks against.
type Rule struct {
	Required bool
	// Items, if not zero, is the length of a list. The rest is about its items.
	Items   int
	Choices []string
	Pattern *regexp.Regexp
	// Min and Max count if Max is not zero.
	Min, Max int
	// Or is a second type that the value may have.
	Or reflect.Type
}

var formats = map[string]Format{}

// Register is called from init, in the package that reads the format.
func Register(f Format) { formats[f.Name] = f }

// Formats lists them by name.
func Formats() []Format {
	return slices.SortedFunc(maps.Values(formats), func(a, b Format) int { return strings.Compare(a.Name, b.Name) })
}

// Find returns a format.
func Find(name string) (Format, bool) {
	f, ok := formats[name]
	return f, ok
}

// node is the part of JSON Schema that we use.
type node struct {
	Schema     string            `json:"$schema,omitempty"`
	Title      string            `json:"title,omitempty"`
	AnyOf      []*node           `json:"anyOf,omitempty"`
	Type       []string          `json:"type,omitempty"`
	Enum       []json.RawMessage `json:"enum,omitempty"`
	Pattern    string            `json:"pattern,omitempty"`
	Minimum    *int              `json:"minimum,omitempty"`
	Maximum    *int              `json:"maximum,omitempty"`
	MinItems   int               `json:"minItems,omitempty"`
	MaxItems   int               `json:"maxItems,omitempty"`
	Items      *node             `json:"items,omitempty"`
	Required   []string          `json:"required,omitempty"`
	Properties map[string]*node  `json:"properties,omitempty"`
	// Others is false, or the node of a map's values.
	Others any `json:"additionalProperties,omitempty"`
}

// JSON returns the schema. It fails if a rule is for a key that the type lacks.
func (f Format) JSON() ([]byte, error) {
	g := generator{Format: f, unused: maps.Clone(f.Rules)}
	root := g.describe(f.Type, "")
	if len(g.unused) > 0 {
		return nil, fmt.Errorf("the schema %s has rules for unknown keys: %v", f.Name, slices.Sorted(maps.Keys(g.unused)))
	}
	// Editors know draft 7 best.
	root.Schema, root.Title = "http://json-schema.org/draft-07/schema#", "vroom: "+f.Title
	if f.Version != 0 {
		root.Properties["version"].Minimum, root.Properties["version"].Maximum = &f.Version, &f.Version
	}
	text, err := json.MarshalIndent(root, "", "  ")
	return append(text, '\n'), err
}

type generator struct {
	Format
	unused map[string]Rule
}

const duration = `^[-+]?(0|([0-9.]+(ns|us|µs|μs|ms|s|m|h))+)$`

var scalar = []string{"string", "number", "boolean"}

func (g generator) describe(t reflect.Type, path string) *node {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	rule := g.Rules[path]
	delete(g.unused, path)
	switch zero := reflect.Zero(t); {
	case t == reflect.TypeFor[time.Duration]():
		return &node{Type: []string{"string", "integer"}, Pattern: duration, Minimum: new(0), Maximum: new(0)}
	case t.Kind() == reflect.String, reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return describeText(rule)
	case t.Kind() == reflect.Bool:
		// YAML 1.1's words are read too, which an editor takes for text.
		return &node{Type: []string{"boolean", "string"}, Pattern: `^([yYnN]|[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF)$`}
	case zero.CanInt(), zero.CanUint():
		return describeInteger(t, rule)
	case zero.CanFloat():
		return &node{Type: []string{"number"}}
	case t.Kind() == reflect.Slice, t.Kind() == reflect.Array:
		return &node{Type: []string{"array"}, Items: g.describe(t.Elem(), path), MinItems: rule.Items, MaxItems: rule.Items}
	case t.Kind() == reflect.Map:
		return &node{Type: []string{"object"}, Others: orEmpty(g.describe(t.Elem(), path+".*"))}
	case t.Kind() == reflect.Struct && rule.Or != nil:
		return &node{AnyOf: []*node{g.describeStruct(t, path), g.describe(rule.Or, path)}}
	case t.Kind() == reflect.Struct:
		return g.describeStruct(t, path)
	}
	return &node{}
}

func describeText(rule Rule) *node {
	n := &node{Type: scalar}
	if rule.Pattern != nil {
		n.Pattern = rule.Pattern.String()
	}
	for _, choice := range rule.Choices {
		n.Enum = append(n.Enum, fmt.Appendf(nil, "%q", choice))
	}
	return n
}

func describeInteger(t reflect.Type, rule Rule) *node {
	n := &node{Type: []string{"integer", "string"}, Pattern: yamlfile.WholeNumber.String()}
	if rule.Max != 0 {
		n.Minimum, n.Maximum = &rule.Min, &rule.Max
	} else if reflect.Zero(t).CanUint() {
		n.Minimum, n.Maximum = new(0), new(math.MaxInt>>max(0, 63-t.Bits()))
	}
	return n
}

func (g generator) describeStruct(t reflect.Type, path string) *node {
	n := &node{Type: []string{"object"}, Properties: map[string]*node{}}
	if !g.Foreign {
		n.Others = false
	}
	for key, field := range yamlfile.Fields(t) {
		below := strings.TrimPrefix(path+"."+key, ".")
		if n.Properties[key] = g.describe(field, below); g.Rules[below].Required {
			n.Required = append(n.Required, key)
		} else {
			orEmpty(n.Properties[key])
		}
	}
	slices.Sort(n.Required)
	return n
}

// orEmpty allows a key with no value, which counts as left out.
func orEmpty(n *node) *node {
	if n.Type != nil {
		n.Type = append(slices.Clone(n.Type), "null")
	}
	if n.Enum != nil {
		n.Enum = append(n.Enum, json.RawMessage("null"))
	}
	return n
}
