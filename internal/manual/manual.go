// Package manual reads the code blocks of the project's own pages, for the tests
// that hold the pages to the product.
package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Page is a Markdown file.
type Page struct {
	// Name is its path from the repository's root.
	Name, Text string
	Blocks     []Block
}

// Block is a fenced block.
type Block struct {
	Language, Text string
	// Comment is the text of an HTML comment on the line above, which readers do
	// not see.
	Comment string
}

var fenced = regexp.MustCompile("(?ms)^(?:<!-- ([^\n]*) -->\n)?```(\\w*)\n(.*?)^```$")

// Pages reads those in a repository's root and in its docs.
func Pages(t *testing.T, root string) (pages []Page) {
	t.Helper()
	for _, pattern := range []string{"*.md", "docs/*.md"} {
		paths, _ := filepath.Glob(filepath.Join(root, pattern))
		if len(paths) == 0 {
			t.Fatalf("%s has no %s", root, pattern)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			page := Page{Name: filepath.Join(filepath.Dir(pattern), filepath.Base(path)), Text: string(text)}
			for _, match := range fenced.FindAllStringSubmatch(page.Text, -1) {
				page.Blocks = append(page.Blocks, Block{Comment: match[1], Language: match[2], Text: match[3]})
			}
			pages = append(pages, page)
		}
	}
	return pages
}

// Prose is the page without its blocks.
func (p Page) Prose() string { return fenced.ReplaceAllString(p.Text, "") }

var fileComment = regexp.MustCompile(`^# ([\w-]+\.[\w.]+)\n`)

// File is the name of the file that a block shows, from a comment in its first
// line or above it; empty if it names none.
func (b Block) File() string {
	if name, ok := strings.CutPrefix(b.Comment, "file: "); ok {
		return name
	}
	if match := fileComment.FindStringSubmatch(b.Text); match != nil && b.Language != "sh" {
		return match[1]
	}
	return ""
}
