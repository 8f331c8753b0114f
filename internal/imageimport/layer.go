package imageimport

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/image"
)

const (
	whiteout = ".wh."
	opaque   = ".wh..wh..opq"
)

// apply lays a tar archive over the tree, as the OCI image specification says.
// go-containerregistry's own flattening works from the top layer down, and so
// loses a hard link whose first name was removed or replaced.
func (t *tree) apply(ctx context.Context, layer io.Reader) error {
	t.layer++
	for entries := tar.NewReader(layer); ctx.Err() == nil; {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := t.add(header, entries); err != nil {
			return fmt.Errorf("entry %.200q: %w", header.Name, err)
		}
	}
	return ctx.Err()
}

// inside splits a name in an archive, in which a leading slash means nothing.
func inside(name string) (folder, base string, err error) {
	name = path.Clean(strings.TrimLeft(name, "/"))
	if name == ".." || strings.HasPrefix(name, "../") {
		return "", "", fmt.Errorf("%.200q lies outside the image", name)
	}
	folder, base = path.Split(name)
	return folder, base, nil
}

func (t *tree) add(h *tar.Header, content io.Reader) error {
	dir, name, err := inside(h.Name)
	top, _, _ := strings.Cut(dir, "/")
	switch t.entries++; {
	case err != nil:
		return err
	case t.entries > image.MaxEntries:
		return fmt.Errorf("the image has more than the limit of %d files", image.MaxEntries)
	// Each router gets its own of these when it starts.
	case name == ".", slices.Contains([]string{"dev", "proc", "sys"}, top), h.Typeflag == tar.TypeXGlobalHeader:
		return nil
	}
	removes := strings.HasPrefix(name, whiteout)
	folder, err := t.walk(dir, !removes || name == opaque)
	switch {
	case removes && !folder.isFolder():
		return nil
	case err != nil:
		return err
	case !folder.isFolder():
		return fmt.Errorf("%s is no folder", dir)
	case name == opaque:
		for child := range folder.children {
			t.removeLower(folder, child)
		}
		return nil
	case removes:
		t.removeLower(folder, name[len(whiteout):])
		return nil
	}
	n, err := t.newNode(h, content)
	if err != nil {
		return err
	}
	if old := folder.children[name]; old.isFolder() && n.isFolder() {
		n.children, n.layers = old.children, old.layers
	}
	t.put(folder, name, n)
	return nil
}

// removeLower spares what this layer has written, wherever the whiteout stands in it.
func (t *tree) removeLower(folder *node, name string) {
	if folder.layers[name] != t.layer {
		delete(folder.children, name)
		return
	}
	if n := folder.children[name]; n != nil {
		for child := range n.children {
			t.removeLower(n, child)
		}
	}
}

func (t *tree) newNode(h *tar.Header, content io.Reader) (n *node, err error) {
	n = &node{kind: h.Typeflag}
	switch h.Typeflag {
	case tar.TypeDir:
		n = newFolder()
	case tar.TypeReg, tar.TypeGNUSparse:
		n.kind = tar.TypeReg
		n.content, err = t.store(content)
	case tar.TypeSymlink:
		if n.target = h.Linkname; n.target == "" {
			err = errors.New("it is a link to nothing")
		}
	case tar.TypeFifo:
	case tar.TypeLink:
		return t.linked(h.Linkname)
	case tar.TypeChar, tar.TypeBlock:
		err = errors.New("it is a device, outside /dev")
	default:
		err = fmt.Errorf("its type %q is not supported", h.Typeflag)
	}
	n.mode, n.uid, n.gid, n.modified = h.Mode&0o7777, h.Uid, h.Gid, h.ModTime.Truncate(time.Second)
	return n, err
}

func (t *tree) linked(name string) (*node, error) {
	dir, base, err := inside(name)
	if err != nil {
		return nil, err
	}
	if folder := t.find(dir); folder != nil && folder.children[base] != nil && !folder.children[base].isFolder() {
		return folder.children[base], nil
	}
	return nil, fmt.Errorf("it is a hard link to %.200q, which is no file in the image", name)
}
