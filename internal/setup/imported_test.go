package setup

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestImportedImagesAreFoundByNameAndByDigest(t *testing.T) {
	const name = "registry.example.net:5000/net/frr:10.3"
	c, older, newer := Cache{Dir: t.TempDir()}, "sha256:"+strings.Repeat("1", 64), "sha256:"+strings.Repeat("2", 64)
	keep := func(name, digest string) error {
		return c.Keep(func(string, io.Writer) (string, string, error) { return name, digest, nil })
	}
	for _, digest := range []string{older, newer} {
		if err := keep(name, digest); err != nil {
			t.Fatal(err)
		}
	}
	for _, bad := range []string{"frr", "../frr:1", older} {
		if keep(bad, older) == nil {
			t.Errorf("%s was taken as a name", bad)
		}
	}
	for asked, want := range map[string]string{name: newer, older: older} {
		if found, err := c.Image(t.Context(), asked); err != nil || found.Digest != want {
			t.Errorf("%s: got %v, %v", asked, found, err)
		}
	}
	if names, err := c.ImportedNames(); err != nil || !slices.Equal(names, []string{name}) {
		t.Errorf("names: %q, %v", names, err)
	}
	if _, err := c.Image(t.Context(), "frr:9"); err == nil || !strings.Contains(err.Error(), "which has "+name) {
		t.Errorf("an unknown name: %v", err)
	}
}
