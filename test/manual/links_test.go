package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/manual"
)

var (
	link      = regexp.MustCompile(`\]\(([^)#]*)(?:#([^)]+))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^\w -]`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	pages, anchors := manual.Pages(t, repository), map[string][]string{}
	for _, page := range pages {
		for _, match := range heading.FindAllStringSubmatch(page.Prose(), -1) {
			slug := strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
			anchors[page.Name] = append(anchors[page.Name], slug)
		}
	}
	inReadme := map[string]bool{"README.md": true}
	for _, page := range pages {
		for _, match := range link.FindAllStringSubmatch(page.Prose(), -1) {
			target, anchor := page.Name, match[2]
			if strings.Contains(match[1], "://") {
				continue
			} else if match[1] != "" {
				target = filepath.Join(filepath.Dir(page.Name), match[1])
			}
			if _, err := os.Stat(filepath.Join(repository, target)); err != nil || anchor != "" && !slices.Contains(anchors[target], anchor) {
				t.Errorf("%s: %s leads nowhere", page.Name, match[0][1:])
			}
			inReadme[target] = inReadme[target] || page.Name == "README.md"
		}
	}
	for _, page := range pages {
		if !inReadme[page.Name] {
			t.Errorf("the README does not lead to %s", page.Name)
		}
	}
}
