package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/agenttest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// mute takes calls and never answers.
type mute struct{ *agenttest.Agent }

func (mute) ListRouters(ctx context.Context, _ *vroomv1.ListRoutersRequest) (*vroomv1.ListRoutersResponse, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

// completions presses the tab key at the end of a line.
func completions(t *testing.T, line string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	if status := run(t.Context(), append([]string{cobra.ShellCompNoDescRequestCmd}, strings.Split(line, " ")...), nil, &stdout, &stderr); status != 0 {
		t.Fatalf("%s: %s", line, &stderr)
	}
	return strings.NewReplacer(":4", "", ":0", "FILES", ":16", "FOLDERS", "\n", " ").Replace(stdout.String())
}

func TestCompletion(t *testing.T) {
	h1 := (&agenttest.Agent{Name: "h1"}).With("r2", "running").With("r1", "running").With("edge", "running")
	h1.Migrations = []*vroomv1.Migration{{Id: "old", Result: vroomv1.Result_RESULT_DONE}, {Id: "new", Result: vroomv1.Result_RESULT_RUNNING}}
	writeContexts(t, fmt.Sprintf(`current_context: east
contexts:
- {name: east, hosts: [{name: h1, socket: %s}, {name: h2, socket: none}]}
- {name: west, hosts: [{name: h1, socket: %[1]s}, {name: w1, socket: %s}]}`,
		agenttest.Serve(t, "h1", h1).Socket, agenttest.Serve(t, "w1", mute{&agenttest.Agent{Name: "w1"}}).Socket))
	for line, want := range map[string]string{
		"migrate ":                        "edge r1 r2",
		"migrate r":                       "r1 r2",
		"migrate r1 ":                     "",
		"migrate r1 --to ":                "h1 h2",
		"migrate r1 --context west --to ": "h1 w1",
		"migrate r1 --dataplane ":         "kernel xdp",
		"--context west logs ":            "edge r1 r2",
		"--context nowhere logs ":         "",
		"delete router e":                 "edge",
		"get routers -o ":                 "text json",
		"get routers --context ":          "east west",
		"context use w":                   "west",
		"image push x --host h1,":         "h1,h2",
		"drain h1 ":                       "h2",
		"uncordon ":                       "h1 h2",
		"watch r1 ":                       "edge r2",
		"get migration o":                 "old",
		"whatif --after-drain ":           "h1 h2",
		"scheduler --log-level w":         "warn",
		"abort ":                          "new",
		"resolve ":                        "old new",
		"setup frr b":                     "bird2 bird3",
		"apply -f ":                       "FILES",
		"pki init --dir ":                 "FOLDERS",
		"lab up dia":                      "diamond FILES",
		"lab poweroff ":                   "",
	} {
		if got := strings.TrimSpace(completions(t, line)); got != want {
			t.Errorf("vroom %s<tab>: got %q, want %q", line, got, want)
		}
	}
}

// A new word in a command's form would otherwise complete to nothing, unnoticed.
func TestEveryArgumentCompletes(t *testing.T) {
	free := []string{"FILE", "ARCHIVE", "SOURCE", "NAME"}
	for _, cmd := range allCommands() {
		for _, kind := range placeholders(cmd) {
			for word := range strings.SplitSeq(strings.TrimSuffix(kind, "..."), "|") {
				if namers[word] == nil && word != strings.ToLower(word) && !slices.Contains(free, word) {
					t.Errorf("%s: nothing completes %s", cmd.CommandPath(), word)
				}
			}
		}
		for name, kind := range map[string]string{"host": "HOST", "to": "HOST", "router": "ROUTER", "inventory": "FILE"} {
			if flag := cmd.Flags().Lookup(name); flag != nil && flagKind(flag) != kind {
				t.Errorf("%s --%s: its usage lacks `%s`", cmd.CommandPath(), name, strings.ToLower(kind))
			}
		}
	}
}
