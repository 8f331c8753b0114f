package imageimport

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/vroom-net/vroom/internal/image"
)

// A tree is a root file system in memory, with its files' content in one spool.
// Nothing is unpacked, so an import needs no privilege, and no name or link in
// an archive can reach this machine's files.
type tree struct {
	root    *node
	spool   *os.File
	size    int64
	entries int
	// layer counts those applied.
	layer int
}

// A node with several names is a file with hard links.
type node struct {
	kind     byte
	mode     int64
	uid, gid int
	modified time.Time
	// One of these is set, as kind says.
	children map[string]*node
	target   string
	content  *io.SectionReader
	// layers says which last wrote each of the children, or below it.
	layers map[string]int
}

func newFolder() *node {
	return &node{kind: tar.TypeDir, mode: 0o755, modified: time.Unix(0, 0), children: map[string]*node{}, layers: map[string]int{}}
}

func (n *node) isFolder() bool { return n != nil && n.kind == tar.TypeDir }

func (t *tree) put(folder *node, name string, n *node) {
	folder.children[name], folder.layers[name] = n, t.layer
}

// walk follows a path and its links as the kernel would inside the image. It
// returns nil for what is missing, unless told to create folders.
func (t *tree) walk(name string, create bool) (*node, error) {
	stack, parts := []*node{t.root}, strings.Split(name, "/")
	for links := 0; len(parts) > 0; {
		part, here := parts[0], stack[len(stack)-1]
		parts = parts[1:]
		switch next := here.children[part]; {
		case part == "" || part == ".":
		case !here.isFolder():
			return nil, fmt.Errorf("%s leads through a file", name)
		case part == "..":
			stack = stack[:max(len(stack)-1, 1)]
		case next == nil && !create:
			return nil, nil
		case next != nil && next.kind == tar.TypeSymlink:
			if links++; links > 40 {
				return nil, fmt.Errorf("%s leads through a loop of links", name)
			}
			if parts = append(strings.Split(next.target, "/"), parts...); path.IsAbs(next.target) {
				stack = stack[:1]
			}
		case len(stack) > 256:
			return nil, fmt.Errorf("%.80s is too deep", name)
		default:
			if next == nil {
				next = newFolder()
				t.entries++
			}
			if stack = append(stack, next); create {
				t.put(here, part, next)
			}
		}
	}
	return stack[len(stack)-1], nil
}

// find returns what a path leads to, or nil.
func (t *tree) find(name string) *node {
	n, _ := t.walk(name, false)
	return n
}

func (t *tree) store(r io.Reader) (*io.SectionReader, error) {
	n, err := io.Copy(t.spool, io.LimitReader(r, image.MaxUnpacked+1-t.size))
	if t.size += n; t.size > image.MaxUnpacked {
		err = fmt.Errorf("the image is larger than the limit of %d GiB", image.MaxUnpacked>>30)
	}
	return io.NewSectionReader(t.spool, t.size-n, n), err
}

// pack writes the archive that hosts take, and returns its digest. The same
// tree gives the same bytes, however it was split into layers.
func (t *tree) pack(ctx context.Context, w io.Writer) (string, error) {
	sum := sha256.New()
	encoder, err := zstd.NewWriter(io.MultiWriter(w, sum))
	if err != nil {
		return "", err
	}
	out, named := tar.NewWriter(encoder), map[*node]string{}
	var write func(name string, n *node) error
	write = func(name string, n *node) error {
		header := &tar.Header{Name: name, Typeflag: n.kind, Mode: n.mode, Uid: n.uid, Gid: n.gid, ModTime: n.modified, Linkname: n.target}
		if first, ok := named[n]; ok {
			header.Typeflag, header.Linkname = tar.TypeLink, first
		} else if named[n] = name; n.content != nil {
			header.Size = n.content.Size()
		}
		if err := errors.Join(ctx.Err(), out.WriteHeader(header)); err != nil {
			return err
		}
		if header.Size > 0 {
			if _, err := io.Copy(out, io.NewSectionReader(n.content, 0, header.Size)); err != nil {
				return err
			}
		}
		for _, child := range slices.Sorted(maps.Keys(n.children)) {
			if err := write(path.Join(name, child), n.children[child]); err != nil {
				return err
			}
		}
		return nil
	}
	if err = write(".", t.root); err == nil {
		err = out.Close()
	}
	if err := errors.Join(err, encoder.Close()); err != nil {
		return "", err
	}
	return fmt.Sprintf("sha256:%x", sum.Sum(nil)), nil
}
