package image

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"
)

// The most files and bytes that an image may unpack to.
const (
	MaxEntries  = 1_000_000
	MaxUnpacked = 16 << 30
)

const maxWindow = 128 << 20

// unpack extracts an archive into a new folder. Every path goes through
// os.Root, so neither ".." nor a link can lead outside.
func unpack(archive io.Reader, dir string) error {
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	decoder, err := zstd.NewReader(archive, zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return err
	}
	defer decoder.Close()

	entries := tar.NewReader(decoder)
	// Filling a folder changes its time, so folders get theirs last.
	var folders []*tar.Header
	for count, room := 0, int64(MaxUnpacked); ; count++ {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) && count > 0 {
			break
		}
		if err != nil {
			return fmt.Errorf("not a zstd-compressed tar archive: %w", err)
		}
		if room -= header.Size; room < 0 || count == MaxEntries {
			return fmt.Errorf("it unpacks to more than the limit of %d GiB or %d files", MaxUnpacked>>30, MaxEntries)
		}
		if err := extract(root, header, entries); err != nil {
			return fmt.Errorf("entry %q: %w", header.Name, err)
		}
		if header.Typeflag == tar.TypeDir {
			folders = append(folders, &tar.Header{Name: header.Name, ModTime: header.ModTime})
		}
	}
	for _, header := range folders {
		if err := root.Chtimes(path.Clean(header.Name), header.ModTime, header.ModTime); err != nil {
			return err
		}
	}
	return nil
}

func extract(root *os.Root, header *tar.Header, content io.Reader) error {
	name := path.Clean(header.Name)
	switch {
	case header.Typeflag == tar.TypeXGlobalHeader:
		return nil
	case !filepath.IsLocal(name):
		return errors.New("it lies outside the image")
	case header.Typeflag == tar.TypeChar || header.Typeflag == tar.TypeBlock:
		// A node would lead to the host's own device. Each container gets the
		// harmless ones when it starts.
		if strings.HasPrefix(name, "dev/") {
			return nil
		}
		return errors.New("it is a device, outside /dev")
	}
	if err := root.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	if header.Typeflag == tar.TypeLink {
		return root.Link(path.Clean(header.Linkname), name)
	}
	parent, err := root.Open(path.Dir(name))
	if err != nil {
		return err
	}
	defer parent.Close()
	at := place{int(parent.Fd()), path.Base(name)}
	if err := at.create(header, content); err != nil {
		return err
	}
	return at.setAttributes(header)
}

// place is one name in an open folder. Its methods never follow that name if
// it is a symbolic link.
type place struct {
	dir  int
	name string
}

func (p place) create(header *tar.Header, content io.Reader) error {
	switch header.Typeflag {
	case tar.TypeDir:
		var existing unix.Stat_t
		if unix.Fstatat(p.dir, p.name, &existing, unix.AT_SYMLINK_NOFOLLOW) == nil && existing.Mode&unix.S_IFMT == unix.S_IFDIR {
			return nil
		}
		return unix.Mkdirat(p.dir, p.name, 0o700)
	case tar.TypeReg:
		fd, err := unix.Openat(p.dir, p.name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
		if err != nil {
			return err
		}
		f := os.NewFile(uintptr(fd), p.name)
		_, err = io.Copy(f, content)
		return errors.Join(err, f.Close())
	case tar.TypeSymlink:
		return unix.Symlinkat(header.Linkname, p.dir, p.name)
	case tar.TypeFifo:
		return unix.Mknodat(p.dir, p.name, unix.S_IFIFO, 0)
	}
	return fmt.Errorf("its type %q is not supported", header.Typeflag)
}

func (p place) setAttributes(header *tar.Header) error {
	// The owner goes first, since changing it clears the setuid bit.
	if err := unix.Fchownat(p.dir, p.name, header.Uid, header.Gid, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	if header.Typeflag != tar.TypeSymlink {
		if err := unix.Fchmodat(p.dir, p.name, uint32(header.Mode&0o7777), 0); err != nil {
			return err
		}
	}
	modified, err := unix.TimeToTimespec(header.ModTime)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(p.dir, p.name, []unix.Timespec{modified, modified}, unix.AT_SYMLINK_NOFOLLOW)
}
