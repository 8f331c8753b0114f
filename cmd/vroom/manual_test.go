package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/manual"
)

// test/manual runs the pages' commands. This is quick, and also covers those
// that cannot be run.
func TestPagesUseWhatExists(t *testing.T) {
	comment, seen := regexp.MustCompile(`(?m)(^|\s)#.*$`), 0
	for _, page := range manual.Pages(t, "../..") {
		for _, block := range page.Blocks {
			if block.Language != "sh" {
				continue
			}
			script := comment.ReplaceAllString(strings.ReplaceAll(block.Text, "\\\n", ""), "")
			for _, match := range invocation.FindAllStringSubmatch(script, -1) {
				seen++
				if err := parseExample(match[1]); err != nil {
					t.Errorf("%s: vroom%s: %v", page.Name, match[1], err)
				}
			}
		}
	}
	if seen == 0 {
		t.Error("no page runs vroom")
	}
}

func TestThePageOfCommandsHasThemAll(t *testing.T) {
	pages := manual.Pages(t, "../..")
	page := pages[slices.IndexFunc(pages, func(p manual.Page) bool { return p.Name == "docs/commands.md" })]
	for _, cmd := range newRoot(&app{}).Commands() {
		if !cmd.Hidden && !regexp.MustCompile("(?m)^\\| [^\n]*?[`|]"+cmd.Name()+`\b`).MatchString(page.Text) {
			t.Errorf("no row has %s", cmd.Name())
		}
	}
}
