package image

import (
	"archive/tar"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"

	"github.com/klauspost/compress/zstd"
)

// Pack writes the archive of a folder and returns its digest. The same tree
// always gives the same bytes.
func Pack(dir string, w io.Writer) (string, error) {
	sum := sha256.New()
	encoder, err := zstd.NewWriter(io.MultiWriter(w, sum))
	if err != nil {
		return "", err
	}
	if err := errors.Join(Tar(dir, encoder), encoder.Close()); err != nil {
		return "", fmt.Errorf("cannot pack %s: %w", dir, err)
	}
	return digestOf(sum), nil
}

// Tar is Pack without the compression. It leaves out sockets, and what is in
// /proc and /sys, which may be mounted in a root that is in use.
func Tar(dir string, w io.Writer) error {
	p := packer{tree: os.DirFS(dir), out: tar.NewWriter(w), linked: map[inode]string{}}
	if err := fs.WalkDir(p.tree, ".", p.add); err != nil {
		return err
	}
	return p.out.Close()
}

type inode struct{ device, number uint64 }

type packer struct {
	tree fs.FS
	out  *tar.Writer
	// The first name of each file that has several.
	linked map[inode]string
}

func (p packer) add(name string, entry fs.DirEntry, err error) error {
	if err != nil || entry.Type() == fs.ModeSocket {
		return err
	}
	if dir := path.Dir(name); dir == "proc" || dir == "sys" {
		return fs.SkipDir
	}
	header, err := p.header(name, entry)
	if err != nil {
		return err
	}
	if err := p.out.WriteHeader(header); err != nil || header.Typeflag != tar.TypeReg {
		return err
	}
	f, err := p.tree.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(p.out, f)
	return err
}

func (p packer) header(name string, entry fs.DirEntry) (*tar.Header, error) {
	info, err := entry.Info()
	if err != nil {
		return nil, err
	}
	var target string
	if entry.Type() == fs.ModeSymlink {
		if target, err = fs.ReadLink(p.tree, name); err != nil {
			return nil, err
		}
	}
	header, err := tar.FileInfoHeader(info, target)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	// Owners' names and these times belong to this machine, not to the tree.
	header.Name, header.Uname, header.Gname = name, "", ""
	header.AccessTime, header.ChangeTime = time.Time{}, time.Time{}
	header.ModTime = header.ModTime.Truncate(time.Second)

	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Nlink > 1 && header.Typeflag == tar.TypeReg {
		id := inode{stat.Dev, stat.Ino}
		if first, ok := p.linked[id]; ok {
			header.Typeflag, header.Linkname, header.Size = tar.TypeLink, first, 0
		} else {
			p.linked[id] = name
		}
	}
	return header, nil
}
