package guest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// An outcome is that of a job or a test in the guest.
type outcome struct {
	name     string
	output   string
	problems []string
	subtests []*outcome
}

// relay repeats an outcome here.
func relay(t *testing.T, o *outcome) {
	fmt.Fprint(t.Output(), o.output)
	for _, problem := range o.problems {
		t.Error(problem)
	}
	for _, sub := range o.subtests {
		t.Run(sub.name, func(t *testing.T) { relay(t, sub) })
	}
}

// readOutcome finds a job in the transcript. Nothing has passed unless it says so.
func readOutcome(t *testing.T, j job, transcript string) *outcome {
	t.Helper()
	_, text, began := strings.Cut(transcript, "@@ begin "+j.dir+"\n")
	if !began {
		return &outcome{problems: []string{"the guest never began it"}}
	}
	text, status, _ := strings.Cut(text, "@@ end "+j.dir+" ")
	root := &outcome{}
	if !strings.HasPrefix(status, "0\n") {
		root.problems = []string{"it did not end with status 0"}
	}

	convert := exec.CommandContext(t.Context(), "go", "tool", "test2json")
	// It holds a verdict back until another marked line comes.
	convert.Stdin = strings.NewReader(text + "\x16=== NAME  \n")
	events, err := convert.Output()
	must(t, err)
	tests := map[string]*outcome{"": root}
	for line := range bytes.Lines(events) {
		var event struct{ Action, Test, Output string }
		must(t, json.Unmarshal(line, &event))
		o := tests[event.Test]
		if o == nil {
			o = adopt(tests, event.Test)
		}
		switch {
		case event.Action == "output" && !strings.HasPrefix(event.Output, "=== "):
			// Those who read our output must not take these for our own verdicts.
			o.output += strings.Replace(event.Output, "--- ", "in the guest: ", 1)
		case o == root:
		case event.Action == "pass":
			o.problems = nil
		case event.Action == "fail":
			o.problems = []string{"it failed"}
		case event.Action == "skip":
			o.problems = []string{"it was skipped"}
		}
	}
	for _, name := range j.tests {
		if tests[name] == nil {
			root.problems = append(root.problems, name+" did not run")
		}
	}
	return root
}

// adopt adds a test under its parent. A subtest's own name may hold slashes.
func adopt(tests map[string]*outcome, name string) *outcome {
	parent := name
	for tests[parent] == nil {
		parent = parent[:max(0, strings.LastIndex(parent, "/"))]
	}
	o := &outcome{name: strings.TrimPrefix(name, parent+"/"), problems: []string{"it did not finish"}}
	tests[name], tests[parent].subtests = o, append(tests[parent].subtests, o)
	return o
}

func (o *outcome) allProblems() (all []string) {
	for _, problem := range o.problems {
		all = append(all, o.name+": "+problem)
	}
	for _, sub := range o.subtests {
		all = append(all, sub.allProblems()...)
	}
	return all
}

func TestOnlyAPassInTheGuestPasses(t *testing.T) {
	const (
		begin = "@@ begin p\n\x16=== RUN   TestA\n\x16=== RUN   TestA/b\n"
		pass  = "\x16--- PASS: TestA (0.00s)\n\x16PASS\n@@ end p 0\n"
		b     = "\x16--- PASS: TestA/b (0.00s)\n"
	)
	for name, c := range map[string]struct {
		transcript string
		want       []string
	}{
		"pass":    {begin + b + pass, nil},
		"skip":    {begin + "\x16--- SKIP: TestA/b (0.00s)\n" + pass, []string{"b: it was skipped"}},
		"failure": {begin + b + "\x16--- FAIL: TestA (0.00s)\n@@ end p 1\n", []string{": it did not end with status 0", "TestA: it failed"}},
		"hang":    {begin + b, []string{": it did not end with status 0", "TestA: it did not finish"}},
		"renamed": {"@@ begin p\n\x16PASS\n@@ end p 0\n", []string{": TestA/b did not run"}},
		"no boot": {"", []string{": the guest never began it"}},
	} {
		if got := readOutcome(t, job{"p", []string{"TestA/b"}}, c.transcript).allProblems(); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
