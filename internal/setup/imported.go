package setup

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/vroom-net/vroom/internal/image"
)

// importedDir holds each imported image as DIGEST.tar.zst, and each name as a
// link to one. The layout's version is in the path.
func (c Cache) importedDir() string { return filepath.Join(c.Dir, "imported", "v1") }

const importedSuffix = ".tar.zst"

var importedName = regexp.MustCompile(`^[A-Za-z0-9\[][]\w.:/@-]{0,150}:\w[\w.-]{0,70}$`)

// IsImported reports whether a name is of the kind that imported images have.
// It has a tag, which no built-in image's has.
func IsImported(name string) bool {
	return importedName.MatchString(name) && !strings.HasPrefix(name, "sha256:")
}

// Keep stores the archive that write makes. An older image of the same name
// stays, for the routers that name it by digest.
func (c Cache) Keep(write func(workDir string, w io.Writer) (name, digest string, err error)) error {
	dir := c.importedDir()
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return fmt.Errorf("%w; run this as root, or set VROOM_CACHE to a folder of your own", err)
	}
	// Only its owner may read it: an image may hold a configuration with passwords.
	archive, err := os.CreateTemp(dir, ".incoming-")
	if err != nil {
		return fmt.Errorf("%w; run this as root, or set VROOM_CACHE to a folder of your own", err)
	}
	defer os.Remove(archive.Name())
	defer archive.Close()
	name, digest, err := write(dir, archive)
	if err != nil {
		return err
	}
	if !IsImported(name) {
		return fmt.Errorf("%q cannot name an image; give --name one such as frr:10.3", name)
	}
	if err := archive.Sync(); err != nil {
		return err
	}
	if err := os.Rename(archive.Name(), filepath.Join(dir, digest+importedSuffix)); err != nil {
		return err
	}
	if err := os.Symlink(digest+importedSuffix, archive.Name()); err != nil {
		return err
	}
	return os.Rename(archive.Name(), filepath.Join(dir, url.PathEscape(name)))
}

// imported finds an image by its name or its digest.
func (c Cache) imported(name string) (Image, error) {
	file := name + importedSuffix
	if image.CheckDigest(name) != nil {
		file, _ = os.Readlink(filepath.Join(c.importedDir(), url.PathEscape(name)))
	}
	found := Image{Digest: strings.TrimSuffix(file, importedSuffix), Path: filepath.Join(c.importedDir(), file)}
	if _, err := os.Stat(found.Path); err == nil && file != "" {
		return found, nil
	}
	names, _ := c.ImportedNames()
	return Image{}, fmt.Errorf("no image %s has been imported into %s, which has %s; see \"vroom image import\"", name, c.Dir, cmp.Or(strings.Join(names, ", "), "none"))
}

// ImportedNames lists them in order.
func (c Cache) ImportedNames() (names []string, err error) {
	entries, err := os.ReadDir(c.importedDir())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if name, _ := url.PathUnescape(entry.Name()); entry.Type() == fs.ModeSymlink && IsImported(name) {
			names = append(names, name)
		}
	}
	return names, err
}
