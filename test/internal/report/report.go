// Package report keeps what is needed to understand a failed test.
package report

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Folder collects files during a test, and is removed if the test passes.
type Folder string

// New makes a folder in $VROOM_TEST_REPORTS, or else the temporary folder.
func New(t *testing.T) Folder {
	t.Helper()
	dir, err := newFolder(t.Name())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("logs, migration records and captures are in %s", dir)
		} else if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return Folder(dir)
}

// Save writes a file whose name begins with that of the test or subtest.
func (f Folder) Save(t *testing.T, name string, content []byte) {
	t.Helper()
	if _, subtest, ok := strings.Cut(t.Name(), "/"); ok {
		name = subtest + "." + name
	}
	if err := os.WriteFile(filepath.Join(string(f), flatten(name)), content, 0o600); err != nil {
		t.Error(err)
	}
}

// newFolder makes one that, unlike t.TempDir, can outlast its test.
func newFolder(test string) (string, error) {
	parent := cmp.Or(os.Getenv("VROOM_TEST_REPORTS"), os.TempDir())
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return "", err
	}
	return os.MkdirTemp(parent, "vroom-"+flatten(test)+"-")
}

func flatten(name string) string { return strings.ReplaceAll(name, "/", ".") }
