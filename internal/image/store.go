// Package image stores root file systems, as zstd-compressed tar archives
// named by their SHA-256.
package image

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	// The layout's version is in the path.
	layout      = "v1"
	archiveName = "archive.tar.zst"
	rootName    = "root"
	bootName    = "boot"
	maxArchive  = 4 << 30
)

// Store is a folder of images, which one process owns. It is safe for
// concurrent use.
//
// Only archives are flushed to disk. An unpacked root is trusted until the
// machine next boots, when no router uses it and Open unpacks it again.
type Store struct {
	dir  string
	boot []byte
}

// Info describes a stored image.
type Info struct {
	Digest string
	// Bytes is the size of the archive.
	Bytes int64
}

// Open creates or adopts a store, and removes what a crash left in it.
func Open(dir string) (*Store, error) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return nil, err
	}
	s := &Store{dir: filepath.Join(dir, layout), boot: boot}
	// Roots hold setuid programs, so nobody else may enter.
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		path := filepath.Join(s.dir, entry.Name())
		if CheckDigest(algorithm+entry.Name()) != nil {
			err = os.RemoveAll(path)
		} else {
			err = s.refresh(path)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot recover the image in %s: %w", path, err)
		}
	}
	return s, nil
}

// refresh unpacks the archive in dir, unless that was done in this boot.
func (s *Store) refresh(dir string) error {
	if boot, err := os.ReadFile(filepath.Join(dir, bootName)); err == nil && string(boot) == string(s.boot) {
		return nil
	}
	root := filepath.Join(dir, rootName)
	if err := os.RemoveAll(root); err != nil {
		return err
	}
	archive, err := os.Open(filepath.Join(dir, archiveName))
	if err != nil {
		return err
	}
	defer archive.Close()
	if err := unpack(archive, root); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, bootName), s.boot, 0o600)
}

// Put stores an archive, whole or not at all. If the image is there already, r
// is not read.
func (s *Store) Put(digest string, r io.Reader) error {
	if err := CheckDigest(digest); err != nil || s.Has(digest) {
		return err
	}
	if err := s.put(digest, r); err != nil {
		return fmt.Errorf("cannot store image %.19s: %w", digest, err)
	}
	return nil
}

func (s *Store) put(digest string, r io.Reader) error {
	staging, err := os.MkdirTemp(s.dir, "incoming-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := receive(filepath.Join(staging, archiveName), digest, r); err != nil {
		return err
	}
	if err := syncDir(staging); err != nil {
		return err
	}
	if err := s.refresh(staging); err != nil {
		return err
	}
	// A concurrent Put of the same image may have won.
	if err := os.Rename(staging, s.path(digest)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(s.dir)
}

func receive(path, digest string, r io.Reader) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer f.Close()
	sum := sha256.New()
	n, err := io.Copy(io.MultiWriter(f, sum), io.LimitReader(r, maxArchive+1))
	if err != nil {
		return err
	}
	if n > maxArchive {
		return fmt.Errorf("the archive is larger than the limit of %d GiB", maxArchive>>30)
	}
	if got := digestOf(sum); got != digest {
		return fmt.Errorf("what arrived has the digest %s", got)
	}
	return f.Sync()
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (s *Store) path(digest string) string {
	return filepath.Join(s.dir, strings.TrimPrefix(digest, algorithm))
}

// Has reports whether the image is stored.
func (s *Store) Has(digest string) bool {
	_, err := s.Root(digest)
	return err == nil
}

// Root returns the folder in which the image is unpacked, which must not be
// written to. For an image that is not stored, the error is fs.ErrNotExist.
func (s *Store) Root(digest string) (string, error) {
	if err := CheckDigest(digest); err != nil {
		return "", err
	}
	root := filepath.Join(s.path(digest), rootName)
	if _, err := os.Stat(root); errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("image %s: %w", digest, fs.ErrNotExist)
	} else if err != nil {
		return "", err
	}
	return root, nil
}

// Archive opens the image's archive, to send it on.
func (s *Store) Archive(digest string) (*os.File, error) {
	if _, err := s.Root(digest); err != nil {
		return nil, err
	}
	return os.Open(filepath.Join(s.path(digest), archiveName))
}

// List returns the stored images, by digest.
func (s *Store) List() ([]Info, error) {
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return nil, err
	}
	var images []Info
	for _, entry := range entries {
		digest := algorithm + entry.Name()
		if CheckDigest(digest) != nil {
			continue
		}
		stat, err := os.Stat(filepath.Join(s.path(digest), archiveName))
		if err != nil {
			return nil, err
		}
		images = append(images, Info{digest, stat.Size()})
	}
	return images, nil
}
