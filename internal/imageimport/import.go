// Package imageimport makes a router image of a container image or a root folder.
package imageimport

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	v1 "github.com/google/go-containerregistry/pkg/v1"
)

// A Result describes an image that was imported.
type Result struct {
	Digest string
	// Name is the image's own, or one made of the file's.
	Name string
	// Daemons are those that vroom can start from it: "frr", "bird" or both.
	Daemons []string
	// Notes tell what was added to it, so that they can start.
	Notes []string
}

// platform is the only one on which vroom can checkpoint.
var platform = v1.Platform{OS: "linux", Architecture: "amd64"}

type importer struct {
	tree
	// scratch is a folder that is removed at the end.
	scratch string
	// wanted picks one of several images in an archive.
	wanted string
	name   string
}

// Import writes to w the archive of source, which is a root folder, a tar archive
// of one, an OCI layout or archive, the output of docker save, or a reference to
// an image in a registry. If it holds several images, name picks one. Work files
// go in a new folder in workDir.
func Import(ctx context.Context, source, name, workDir string, w io.Writer) (Result, error) {
	result, err := run(ctx, source, name, workDir, w)
	if err != nil {
		return result, fmt.Errorf("cannot import %s: %w", source, err)
	}
	return result, nil
}

func run(ctx context.Context, source, name, workDir string, w io.Writer) (result Result, err error) {
	im := &importer{tree: tree{root: newFolder()}, wanted: name}
	if im.scratch, err = os.MkdirTemp(workDir, ".import-"); err != nil {
		return result, err
	}
	defer os.RemoveAll(im.scratch)
	if im.spool, err = os.Create(filepath.Join(im.scratch, "spool")); err != nil {
		return result, err
	}
	defer im.spool.Close()
	if err := im.read(ctx, source); err != nil {
		return result, err
	}
	if result.Daemons, result.Notes, err = im.fit(); err != nil {
		return result, err
	}
	result.Name = im.name
	result.Digest, err = im.pack(ctx, w)
	return result, err
}

func (im *importer) read(ctx context.Context, source string) error {
	info, err := os.Stat(source)
	if errors.Is(err, fs.ErrNotExist) {
		return im.readRegistry(ctx, source)
	} else if err != nil {
		return err
	}
	im.name = nameOfFile(source)
	if !info.IsDir() {
		return im.readArchive(ctx, source)
	}
	if _, err := os.Stat(filepath.Join(source, "oci-layout")); err == nil {
		return im.readLayout(ctx, source)
	}
	return im.readFolder(ctx, source)
}

// readImage checks each layer against the image's own account of it.
func (im *importer) readImage(ctx context.Context, img v1.Image) error {
	config, err := img.ConfigFile()
	if err != nil {
		return err
	}
	if p := config.Platform(); p != nil && !p.Satisfies(platform) {
		return fmt.Errorf("it is for %s, and vroom runs on %s", p, platform)
	}
	layers, err := img.Layers()
	if err != nil {
		return err
	}
	if len(layers) != len(config.RootFS.DiffIDs) {
		return fmt.Errorf("it has %d layers, and its configuration lists %d; is it a container image?", len(layers), len(config.RootFS.DiffIDs))
	}
	for i, layer := range layers {
		if err := im.readLayer(ctx, layer, config.RootFS.DiffIDs[i]); err != nil {
			return fmt.Errorf("layer %d of %d: %w", i+1, len(layers), err)
		}
	}
	return nil
}

func (im *importer) readLayer(ctx context.Context, layer v1.Layer, want v1.Hash) error {
	content, err := layer.Uncompressed()
	if err != nil {
		return err
	}
	defer content.Close()
	sum := sha256.New()
	summed := io.TeeReader(content, sum)
	if err := im.apply(ctx, summed); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, summed); err != nil {
		return err
	}
	if got := fmt.Sprintf("sha256:%x", sum.Sum(nil)); got != want.String() {
		return fmt.Errorf("it is damaged: its digest is %.19s, and should be %.19s", got, want.String())
	}
	return nil
}
