// Package schematest checks schemas with another party's validator.
package schematest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/internal/schema"
)

// Validator returns a function that says why a schema refuses some YAML.
func Validator(t *testing.T, text []byte) func(document string) error {
	t.Helper()
	parsed, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	must(t, err)
	compiler := jsonschema.NewCompiler()
	must(t, compiler.AddResource("schema.json", parsed))
	compiled, err := compiler.Compile("schema.json")
	must(t, err)
	return func(document string) error {
		text, err := json.Marshal(parse(t, document))
		must(t, err)
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		must(t, err)
		return compiled.Validate(value)
	}
}

// Agree spoils each place of a good document in turn. Whatever the schema of
// that name then refuses, load must refuse too. And both must refuse a key that
// is unknown, and a value of the wrong shape.
func Agree(t *testing.T, name, good string, load func(path string) error) {
	t.Helper()
	format, _ := schema.Find(name)
	text, err := format.JSON()
	must(t, err)
	validate, path := Validator(t, text), filepath.Join(t.TempDir(), name+".yaml")
	try := func(document string) (bySchema, byVroom error) {
		must(t, os.WriteFile(path, []byte(document), 0o600))
		return validate(document), load(path)
	}
	if bySchema, byVroom := try(good); bySchema != nil || byVroom != nil {
		t.Fatalf("the good document is refused: %v, %v", bySchema, byVroom)
	}
	spoil(parse(t, good), "", func(change string, value any) {
		document, err := yaml.Marshal(value)
		must(t, err)
		bySchema, byVroom := try(string(document))
		if bySchema != nil && byVroom == nil {
			t.Errorf("with %s, vroom takes the file, but %v", change, bySchema)
		}
		if bySchema == nil && (strings.HasSuffix(change, misshapen) || !format.Foreign && byVroom != nil && strings.Contains(byVroom.Error(), "unknown key")) {
			t.Errorf("with %s, the schema takes the file, and vroom says: %v", change, byVroom)
		}
	})
}

const misshapen = " as a list of lists"

// spoil yields copies of a value, each with one change.
func spoil(value any, path string, yield func(change string, value any)) {
	yield(path+misshapen, [][]int{{1}})
	for _, other := range []any{nil, "?", "7", "yes", true, 0, -1, 1.5, 70000} {
		yield(fmt.Sprintf("%s as %#v", path, other), other)
	}
	switch value := value.(type) {
	case map[string]any:
		with := func(key string, child any) map[string]any {
			changed := maps.Clone(value)
			changed[key] = child
			return changed
		}
		yield(path+".unheard_of", with("unheard_of", "x"))
		for key, child := range value {
			without := maps.Clone(value)
			delete(without, key)
			yield("no "+path+"."+key, without)
			spoil(child, path+"."+key, func(change string, child any) { yield(change, with(key, child)) })
		}
	case []any:
		for i, item := range value {
			yield(fmt.Sprintf("no %s[%d]", path, i), slices.Delete(slices.Clone(value), i, i+1))
			spoil(item, fmt.Sprintf("%s[%d]", path, i), func(change string, item any) {
				yield(change, slices.Replace(slices.Clone(value), i, i+1, item))
			})
		}
	}
}

// parse reads YAML as an editor does, to which every key is text.
func parse(t *testing.T, document string) (value any) {
	t.Helper()
	var root yaml.Node
	must(t, yaml.Unmarshal([]byte(document), &root))
	keysToText(&root)
	must(t, root.Decode(&value))
	return value
}

func keysToText(n *yaml.Node) {
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 0 && child.ShortTag() != "!!merge" {
			child.Tag = "!!str"
		}
		keysToText(child)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
