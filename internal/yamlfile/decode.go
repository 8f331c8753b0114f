package yamlfile

import (
	"encoding"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/internal/suggest"
)

// Decode stores the node in v, refusing keys that v lacks.
func (n Node) Decode(v any) error { return n.decode(v, true) }

// DecodeKnown stores the node in v, skipping keys that v lacks. It is for
// formats that belong to other tools.
func (n Node) DecodeKnown(v any) error { return n.decode(v, false) }

// DecodeVersion is Decode for a format with a "version" key, which may be left
// out. The version is checked first, since a later one will have unknown keys.
func (n Node) DecodeVersion(version int, v any) error {
	header := struct{ Version int }{version}
	if err := n.DecodeKnown(&header); err != nil {
		return err
	}
	if header.Version != version {
		return n.Key("version").Errorf("the file has version %d, and this vroom reads version %d", header.Version, version)
	}
	return n.Decode(v)
}

func (n Node) decode(v any, strict bool) error {
	if n.value == nil {
		return nil
	}
	// The library's own errors speak of Go types and suggest nothing.
	if err := n.check(reflect.TypeOf(v), "the file", strict); err != nil {
		return err
	}
	if err := n.value.Decode(v); err != nil {
		return n.Errorf("%s", strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "yaml: ")), " "))
	}
	return nil
}

// check reports the first place that does not fit the type t.
func (n Node) check(t reflect.Type, name string, strict bool) error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if isNull(n.value) || t.Kind() == reflect.Interface {
		return nil
	}
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return n.checkText(t, name)
	}
	switch t.Kind() {
	case reflect.Struct, reflect.Map:
		return n.checkMapping(t, name, strict)
	case reflect.Slice, reflect.Array:
		return n.checkList(t, name, strict)
	default:
		return n.checkScalar(t, name)
	}
}

func (n Node) checkMapping(t reflect.Type, name string, strict bool) error {
	if n.value.Kind != yaml.MappingNode {
		return n.mismatch(name, "keys and values")
	}
	var fields map[string]reflect.Type
	if t.Kind() == reflect.Struct {
		fields = Fields(t)
	}
	for _, e := range n.entries() {
		field := fields[e.key]
		if t.Kind() == reflect.Map {
			field = t.Elem()
		}
		if field == nil {
			if strict {
				return e.Errorf("unknown key %.60q%s", e.key, suggest.OrList(e.key, slices.Sorted(maps.Keys(fields))))
			}
			continue
		}
		if err := e.check(field, e.key, strict); err != nil {
			return err
		}
	}
	return nil
}

func (n Node) checkList(t reflect.Type, name string, strict bool) error {
	if n.value.Kind != yaml.SequenceNode {
		return n.mismatch(name, "a list")
	}
	for i := range n.value.Content {
		item := n.Index(i)
		// The library would drop it, and Index would no longer match the slice.
		if isNull(item.value) {
			return item.Errorf("%s has an empty item", name)
		}
		if err := item.check(t.Elem(), "an item of "+name, strict); err != nil {
			return err
		}
	}
	return nil
}

func (n Node) checkText(t reflect.Type, name string) error {
	if n.value.Kind != yaml.ScalarNode {
		return n.mismatch(name, "a single value")
	}
	if err := n.value.Decode(reflect.New(t).Interface()); err != nil {
		return n.Errorf("%s cannot be %.60q: %w", name, n.value.Value, err)
	}
	return nil
}

func (n Node) checkScalar(t reflect.Type, name string) error {
	target := reflect.New(t)
	want := "a single value"
	switch {
	case t == reflect.TypeFor[time.Duration]():
		want = "a duration such as 50ms"
	case t.Kind() == reflect.Bool:
		want = "true or false"
	case target.Elem().CanFloat():
		want = "a number"
	case target.Elem().CanInt(), target.Elem().CanUint():
		// The library would read 1.500 as 1 and 01500 as octal, and refuse "1500".
		if !WholeNumber.MatchString(n.value.Value) {
			return n.mismatch(name, "a whole number, without separators or leading zeros")
		}
		n.value.Tag, want = "!!int", "a whole number in range"
	}
	if n.value.Kind != yaml.ScalarNode || n.value.Decode(target.Interface()) != nil {
		return n.mismatch(name, want)
	}
	return nil
}

// WholeNumber is the form that an integer must have, quoted or not.
var WholeNumber = regexp.MustCompile(`^(0|[-+]?[1-9][0-9]*|0x[0-9a-fA-F]+)$`)

func (n Node) mismatch(name, want string) error {
	switch n.value.Kind {
	case yaml.MappingNode:
		return n.Errorf("%s must be %s, not keys and values", name, want)
	case yaml.SequenceNode:
		return n.Errorf("%s must be %s, not a list", name, want)
	default:
		return n.Errorf("%s must be %s, not %.60q", name, want, n.value.Value)
	}
}

// Fields returns the keys of a struct, with their types.
func Fields(t reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	for field := range t.Fields() {
		key, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		switch {
		case strings.Contains(options, "inline") && field.Type.Kind() == reflect.Struct:
			maps.Copy(fields, Fields(field.Type))
		case !field.IsExported() || key == "-":
		case key == "":
			fields[strings.ToLower(field.Name)] = field.Type
		default:
			fields[key] = field.Type
		}
	}
	return fields
}
