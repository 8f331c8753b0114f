package image

import (
	"os"
	"path/filepath"
	"testing"
)

// The sample is a store as the first release left it, less the unpacked root,
// which a reboot voids. It is never made anew.
func TestFormat1StillOpens(t *testing.T) {
	const digest = "sha256:11f9f1d4b29e63d100f3a554518ff3c65955c12a23a6b925328c6313ea361a0a"
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	store, err := Open(dir)
	if err != nil || !store.Has(digest) {
		t.Fatalf("the image is not there: %v", err)
	}
	// The path is a link to the file.
	if text, err := os.ReadFile(filepath.Join(store.path(digest), rootName, "etc/os-release")); string(text) != "NAME=sample\n" {
		t.Errorf("its file holds %q: %v", text, err)
	}
}
