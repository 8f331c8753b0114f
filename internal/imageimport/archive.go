package imageimport

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/vroom-net/vroom/internal/image"
)

// readArchive tells the kinds of tar archive apart by what they hold.
func (im *importer) readArchive(ctx context.Context, source string) error {
	plain, err := im.decompress(source)
	if err != nil {
		return err
	}
	held := map[string]bool{}
	err = eachEntry(plain, func(name string, _ *tar.Header, _ io.Reader) error {
		held[name] = true
		return ctx.Err()
	})
	switch {
	case len(held) == 0:
		return errors.New("it is no tar archive, plain or compressed with gzip, bzip2 or zstd")
	case err != nil:
		return fmt.Errorf("the archive is damaged or cut short: %w", err)
	case held["manifest.json"] && !held["etc"]:
		return im.readDockerArchive(ctx, plain)
	case held["oci-layout"]:
		return im.readOCIArchive(ctx, plain)
	}
	f, err := os.Open(plain)
	if err != nil {
		return err
	}
	defer f.Close()
	return im.apply(ctx, bufio.NewReader(f))
}

// decompress returns a plain file that can be read again and again.
func (im *importer) decompress(source string) (string, error) {
	f, err := os.Open(source)
	if err != nil {
		return "", err
	}
	defer f.Close()
	in := bufio.NewReader(f)
	var plain io.Reader = in
	switch magic, _ := in.Peek(4); {
	case bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		if plain, err = gzip.NewReader(in); err != nil {
			return "", err
		}
	case bytes.HasPrefix(magic, []byte("BZh")):
		plain = bzip2.NewReader(in)
	case string(magic) == "\x28\xb5\x2f\xfd":
		decoder, err := zstd.NewReader(in)
		if err != nil {
			return "", err
		}
		defer decoder.Close()
		plain = decoder
	default:
		if info, err := f.Stat(); err != nil || info.Mode().IsRegular() {
			return source, err
		}
	}
	target := filepath.Join(im.scratch, "archive.tar")
	if err := writeFile(target, plain); err != nil {
		return "", fmt.Errorf("cannot decompress it: %w", err)
	}
	return target, nil
}

func writeFile(name string, content io.Reader) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return err
	}
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	n, err := io.Copy(f, io.LimitReader(content, image.MaxUnpacked+1))
	if n > image.MaxUnpacked {
		err = fmt.Errorf("it is larger than the limit of %d GiB", image.MaxUnpacked>>30)
	}
	return errors.Join(err, f.Close())
}

func eachEntry(archive string, visit func(name string, h *tar.Header, content io.Reader) error) error {
	f, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer f.Close()
	for entries := tar.NewReader(f); ; {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(path.Clean(header.Name), header, entries)
		}
		if err != nil {
			return err
		}
	}
}

func (im *importer) readDockerArchive(ctx context.Context, archive string) error {
	open := func() (io.ReadCloser, error) { return os.Open(archive) }
	manifest, err := tarball.LoadManifest(open)
	if err != nil {
		return fmt.Errorf("manifest.json: %w", err)
	}
	var names []string
	for _, entry := range manifest {
		names = append(names, entry.RepoTags...)
	}
	var tag *name.Tag
	if len(manifest) > 1 {
		if !slices.Contains(names, im.wanted) {
			return errSeveral(names)
		}
		parsed, err := name.NewTag(im.wanted)
		if err != nil {
			return err
		}
		tag = &parsed
	} else if len(names) > 0 {
		im.name = names[0]
	}
	img, err := tarball.Image(open, tag)
	if err != nil {
		return err
	}
	return im.readImage(ctx, img)
}

func errSeveral(names []string) error {
	if len(names) == 0 {
		return errors.New("it holds several images, and none has a name; save one by itself")
	}
	return fmt.Errorf("it holds several images; give --name with one of %s", strings.Join(names, ", "))
}

var layoutFile = regexp.MustCompile(`^(index\.json|blobs/[a-z0-9]+/[0-9a-f]+)$`)

// readOCIArchive writes out only the files that a layout has, by names that are known to be safe.
func (im *importer) readOCIArchive(ctx context.Context, archive string) error {
	dir := filepath.Join(im.scratch, "layout")
	err := eachEntry(archive, func(name string, h *tar.Header, content io.Reader) error {
		if h.Typeflag != tar.TypeReg || !layoutFile.MatchString(name) {
			return ctx.Err()
		}
		return writeFile(filepath.Join(dir, name), content)
	})
	if err != nil {
		return err
	}
	return im.readLayout(ctx, dir)
}

var (
	extensions = regexp.MustCompile(`(\.(tar|tgz|gz|zst|bz2|oci))+$`)
	unfit      = regexp.MustCompile(`[^a-z0-9._-]+`)
)

func nameOfFile(source string) string {
	if absolute, err := filepath.Abs(source); err == nil {
		source = absolute
	}
	base := extensions.ReplaceAllString(strings.ToLower(filepath.Base(source)), "")
	if base = strings.Trim(unfit.ReplaceAllString(base, "-"), "._-"); base == "" {
		base = "image"
	}
	return base + ":latest"
}
