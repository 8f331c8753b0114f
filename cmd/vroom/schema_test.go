package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/schema"
	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func printedSchema(t *testing.T, name string) []byte {
	t.Helper()
	got := vroom(t.Context(), "schema "+name)
	if got.Status != 0 {
		t.Fatalf("%+v", got)
	}
	return []byte(got.Stdout)
}

func readAll(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	texts := map[string]string{}
	for _, pattern := range patterns {
		paths, _ := filepath.Glob("../../" + pattern)
		if len(paths) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts[path] = string(text)
		}
	}
	return texts
}

// parts returns a validator for each mapping that a schema describes. An
// excerpt may leave out keys of its top level.
func parts(t *testing.T, node map[string]any) (all []func(string) error) {
	if node["properties"] != nil {
		part := maps.Clone(node)
		delete(part, "required")
		text, _ := json.Marshal(part)
		all = append(all, schematest.Validator(t, text))
	}
	for _, child := range node {
		if child, ok := child.(map[string]any); ok {
			all = append(all, parts(t, child)...)
		}
	}
	return all
}

var (
	yamlExample = regexp.MustCompile("(?ms)^```yaml\n(.*?)^```|\\.yaml <<END\n(.*?)^END$")
	aTopology   = regexp.MustCompile(`(?ms)^topology:$.*^  nodes:`)
	notOurs     = regexp.MustCompile(`(?m)^(scrape_configs|rule_files):`)
)

func TestExamplesInTheDocsFitASchema(t *testing.T) {
	var files, excerpts []func(string) error
	for _, f := range schema.Formats() {
		var root map[string]any
		if err := json.Unmarshal(printedSchema(t, f.Name), &root); err != nil {
			t.Fatal(err)
		}
		if !f.Foreign {
			files, excerpts = append(files, schematest.Validator(t, printedSchema(t, f.Name))), append(excerpts, parts(t, root)...)
		}
	}
	lab := schematest.Validator(t, printedSchema(t, "lab"))
	fits := func(example string) (refusals error) {
		candidates := excerpts
		if aTopology.MatchString(example) {
			return lab(example)
		} else if strings.HasPrefix(example, "version:") {
			candidates = files
		}
		for _, validate := range candidates {
			err := validate(example)
			if err == nil {
				return nil
			}
			refusals = errors.Join(refusals, err)
		}
		return refusals
	}

	examples := readAll(t, "internal/lab/builtin/*/*.clab.yml", "test/testdata/*/*.clab.yml")
	for path, text := range readAll(t, "README.md", "docs/*.md") {
		for i, m := range yamlExample.FindAllStringSubmatch(text, -1) {
			if !notOurs.MatchString(m[0]) {
				examples[fmt.Sprintf("example %d of %s", i+1, path)] = m[1] + m[2]
			}
		}
	}
	for name, example := range examples {
		if err := fits(example); err != nil {
			t.Errorf("%s fits no schema:\n%s\n%.2000v", name, example, err)
		}
	}
	if fits("ports: [{name: eth1, mtu: large}]") == nil || fits("unheard_of: 1") == nil {
		t.Error("a bad excerpt fits")
	}
}

// A key that is commented out has no space after its #.
func TestShippedConfigurationsShowEveryKey(t *testing.T) {
	for path, text := range readAll(t, "deploy/etc/*.yaml") {
		printed := printedSchema(t, strings.TrimSuffix(filepath.Base(path), ".yaml"))
		text = regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString(text, "$1")
		if err := schematest.Validator(t, printed)(text); err != nil {
			t.Errorf("%s: %v", path, err)
		}
		var root struct{ Properties map[string]json.RawMessage }
		if err := json.Unmarshal(printed, &root); err != nil {
			t.Fatal(err)
		}
		for key := range root.Properties {
			if !strings.Contains(text, "\n"+key+":") {
				t.Errorf("%s does not show %s", path, key)
			}
		}
	}
}

func TestSchemasRefuseMistakes(t *testing.T) {
	const r1 = "routers: [{name: r1, daemon: frr"
	for _, c := range []struct{ schema, document, want string }{
		{"routers", "version: 1", "missing property 'routers'"},
		{"routers", "version: 2\n" + r1 + "}]", "/version"},
		{"routers", "routers: [{name: r1, daemon: quagga}]", "/routers/0/daemon"},
		{"routers", "routers: [{name: r 1, daemon: frr}]", "/routers/0/name"},
		{"routers", r1 + ", prots: []}]", "'prots' not allowed"},
		{"routers", r1 + ", ports: [{name: eth1, mtu: 576}]}]", "/ports/0/mtu"},
		{"routers", r1 + ", ports: [{name: eth1, acl: [{action: drop}]}]}]", "/acl/0/action"},
		{"routers", r1 + "}]\nlinks: [{pseudowire: [r1:eth1]}]", "/links/0/pseudowire"},
		{"agent", "name: h1", "missing property 'underlay'"},
		{"agent", "underlay: 192.0.2.1\npeers: [h2]", "/peers"},
		{"agent", "underlay: 192.0.2.1\nmax_routers: 65536", "/max_routers"},
		{"agent", "underlay: 192.0.2.1\ndirty_tracking: soft", "/dirty_tracking"},
		{"config", "hosts: [{socket: api}]", "missing property 'name'"},
		{"config", "contexts: [{name: a, hosts: [{name: h1, adress: x}]}]", "'adress' not allowed"},
		{"inventory", "links: [{between: [a, b], delay: 5}]", "/links/0/delay"},
		{"inventory", "hosts: [{name: h1, transit: maybe}]", "/hosts/0/transit"},
		{"scheduler", "timetable: [{from: '23:00'}]", "missing property 'to'"},
		{"scheduler", "spread: evenly", "/spread"},
		{"lab", "name: a", "missing property 'topology'"},
		{"lab", "name: a\ntopology: {nodes: {r1: {exec: ls}}}", "/topology/nodes/r1/exec"},
	} {
		if err := schematest.Validator(t, printedSchema(t, c.schema))(c.document); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.document, err, c.want)
		}
	}
}
