package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// writeContexts makes the file of hosts, on a machine with no labs.
func writeContexts(t *testing.T, content string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte(content), 0o640); err != nil {
		t.Fatal(err)
	}
	t.Setenv("VROOM_CONFIG", path)
	t.Setenv("VROOM_CONTEXT", "")
	t.Setenv("VROOM_LAB_DIR", t.TempDir())
	return path
}

const twoContexts = `# Our sites.
contexts:
  - {name: east, hosts: [{name: e1, socket: e1}, {name: e2, socket: e2}]}  # the first
  - {name: "2026", hosts: [{name: w1, socket: w1}]}
`

func TestChoosingAContext(t *testing.T) {
	writeContexts(t, twoContexts)
	for _, step := range []struct {
		env, line string
		status    int
		want      string
	}{
		{"", "get hosts", 1, `no current one; run "vroom context use" with one of east, 2026`},
		{"", "context use eats", 1, `there is no context eats; did you mean "east"?`},
		{"", "context use east", 0, "the current context is east"},
		{"", "context list", 0, "CURRENT  NAME  HOSTS\n*        east  e1, e2\n         2026  w1\n"},
		{"", "get hosts", 1, "cannot reach e1"},
		{"2026", "get hosts", 1, "cannot reach w1"},
		{"2026", "context current --context east", 0, "east\n"},
		{"2026", "context use east", 0, "this shell still talks to 2026"},
		{"lab/gone", "get hosts", 1, "there is no context lab/gone"},
		{"", "context use 2026", 0, ""},
		{"", "context current -o json", 0, `"name": "2026"`},
	} {
		t.Setenv("VROOM_CONTEXT", step.env)
		if got := vroom(t.Context(), step.line); got.Status != step.status || !strings.Contains(got.Stdout+got.Stderr, step.want) {
			t.Fatalf("vroom %s: got %+v, want %s", step.line, got, step.want)
		}
	}
}

func TestUseChangesOneLine(t *testing.T) {
	for before, after := range map[string]string{
		twoContexts: strings.Replace(twoContexts, "contexts:", "current_context: east\ncontexts:", 1),
		twoContexts + "current_context: gone  # for now\n":          twoContexts + "current_context: east  # for now\n",
		"{contexts: [{name: east, hosts: [{name: a, socket: a}]}]}": "",
	} {
		path := writeContexts(t, before)
		link := filepath.Join(t.TempDir(), "link")
		if err := os.Symlink(path, link); err != nil {
			t.Fatal(err)
		}
		got := vroom(t.Context(), "context use east --config "+link)
		if after == "" {
			if after = before; !strings.Contains(got.Stderr, "set it yourself") {
				t.Errorf("got %+v", got)
			}
		}
		content, _ := os.ReadFile(path)
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o640 || string(content) != after {
			t.Errorf("got %q, %v, want %q", content, err, after)
		}
	}
}

func TestMistakesInContexts(t *testing.T) {
	for content, want := range map[string]string{
		twoContexts + "hosts: []":                                        ":5: the file has contexts, so hosts belongs inside one of them",
		twoContexts + "  - {name: east}":                                 ":5: context east is listed twice",
		twoContexts + "  - {name: north}":                                ":5: no hosts are listed",
		twoContexts + "  - {name: lab/a, hosts: [{name: a, socket: a}]}": `:5: a context needs a name of letters`,
		twoContexts + "current-context: east":                            `did you mean "current_context"?`,
		"contexts: []":                                                   ":1: no contexts are listed",
	} {
		writeContexts(t, content)
		if got := vroom(t.Context(), "context list"); got.Status != 1 || !strings.Contains(got.Stderr, want) {
			t.Errorf("got %+v, want %s", got, want)
		}
	}
}
