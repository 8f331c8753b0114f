// Package setup builds the router images and CRIU's root from Debian's
// packages, once, and keeps them in a cache.
package setup

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/suggest"
)

const (
	criuRecipe  = "criu"
	archiveName = "image.tar.zst"
	digestName  = "digest"
)

// DefaultDir is $VROOM_CACHE, or else /var/cache/vroom.
func DefaultDir() string { return cmp.Or(os.Getenv("VROOM_CACHE"), "/var/cache/vroom") }

// ImageNames lists the built-in images.
func ImageNames() []string { return []string{"frr", "bird2", "bird3"} }

// ImageName returns the built-in image that a name or alias stands for.
func ImageName(name string) (string, error) {
	if name == "bird" {
		return "bird2", nil
	}
	if !slices.Contains(ImageNames(), name) {
		return "", fmt.Errorf("there is no built-in image %q%s", name, suggest.OrList(name, ImageNames()))
	}
	return name, nil
}

// Cache is a folder of built items, which many processes may share.
type Cache struct {
	Dir string
	// Progress, which may be nil, gets a line before and after each build.
	Progress io.Writer
}

// Image is a built router image.
type Image struct {
	Digest string
	// Path is that of the archive.
	Path string
}

// Open opens the archive.
func (i Image) Open() (io.ReadCloser, error) { return os.Open(i.Path) }

// Image returns a built-in image, building it if need be, or an imported one by
// its name or its digest.
func (c Cache) Image(ctx context.Context, name string) (Image, error) {
	if strings.Contains(name, ":") {
		return c.imported(name)
	}
	name, err := ImageName(name)
	if err != nil {
		return Image{}, err
	}
	dir, err := c.ensure(ctx, name, pack)
	if err != nil {
		return Image{}, err
	}
	digest, err := os.ReadFile(filepath.Join(dir, digestName))
	return Image{Digest: strings.TrimSpace(string(digest)), Path: filepath.Join(dir, archiveName)}, err
}

// CRIU returns a folder that holds usr/sbin/criu, its loader and its libraries,
// building it if need be. The link "criu" in the cache leads to the latest.
func (c Cache) CRIU(ctx context.Context) (string, error) {
	return c.ensure(ctx, criuRecipe, os.Rename)
}

// LatestCRIU is where the last CRIU that was built is or will be, whichever
// version of vroom builds it. An upgrade thus leaves an agent its CRIU.
func (c Cache) LatestCRIU() string {
	// CRIU is started from other folders.
	dir, _ := filepath.Abs(filepath.Join(c.Dir, criuRecipe))
	return dir
}

// HasImage reports whether an image of ImageNames is built.
func (c Cache) HasImage(name string) bool {
	_, ok := c.built(name)
	return ok
}

func pack(root, dir string) error {
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	archive, err := os.Create(filepath.Join(dir, archiveName))
	if err != nil {
		return err
	}
	defer archive.Close()
	digest, err := image.Pack(root, archive)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, digestName), []byte(digest+"\n"), 0o644)
}
