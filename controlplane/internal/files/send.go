// Package files keeps a copy of a router's written files up to date on another
// host. It reads the upper folder of the router's overlay, and writes through
// the mounted overlay on the target, so the hosts' file systems may differ.
package files

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"

	"github.com/klauspost/compress/s2"
	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	blockSize = 64 << 10
	// clockGrain is more than the step of any file system's timestamps. A file
	// read within it of its last change could change again unnoticed.
	clockGrain = time.Second
)

// Sender remembers what the target has.
type Sender struct {
	upper  *os.Root
	send   func(*pb.FileChange) error
	sent   map[string]*entry
	seed   maphash.Seed
	round  int
	buffer []byte
}

// version changes whenever a file does, except through a mapping.
type version struct {
	inode   uint64
	mode    uint32
	size    int64
	changed syscall.Timespec
}

type entry struct {
	version version
	// settled is set if the version was old enough to be trusted when read.
	settled bool
	blocks  []uint64
	round   int
}

// NewSender returns a sender for an overlay's upper folder.
func NewSender(upper *os.Root, send func(*pb.FileChange) error) *Sender {
	return &Sender{upper: upper, send: send, sent: map[string]*entry{}, seed: maphash.MakeSeed(), buffer: make([]byte, blockSize)}
}

// Round sends what has changed since the last round, and returns the number of
// bytes of content. mapped holds the files that are written through memory.
func (s *Sender) Round(mapped map[string]bool) (uint64, error) {
	s.round++
	var total uint64
	err := fs.WalkDir(s.upper.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil && name != "." {
			var n uint64
			n, err = s.visit(name, mapped["/"+name])
			total += n
		}
		if err == nil || errors.Is(err, fs.ErrNotExist) { // the router is running
			return nil
		}
		return fmt.Errorf("copy /%s: %w", name, err)
	})
	if err != nil {
		return 0, err
	}
	for name, e := range s.sent {
		if e.round != s.round {
			delete(s.sent, name)
			if err := s.remove(name); err != nil {
				return 0, err
			}
		}
	}
	return total, nil
}

func (s *Sender) remove(name string) error {
	return s.send(&pb.FileChange{Kind: pb.FileChange_KIND_REMOVE, Path: name})
}

func (s *Sender) visit(name string, mapped bool) (uint64, error) {
	info, err := s.upper.Lstat(name)
	if err != nil {
		return 0, err
	}
	stat := info.Sys().(*syscall.Stat_t) // always so on Linux
	now := version{stat.Ino, stat.Mode, stat.Size, stat.Ctim}
	e := s.sent[name]
	if e != nil && e.version == now && !mapped && (e.settled || !info.Mode().IsRegular()) {
		e.round = s.round
		return 0, nil
	}
	replaced := e != nil && (e.version.inode != now.inode || e.version.mode&unix.S_IFMT != now.mode&unix.S_IFMT)
	if fresh := e == nil || replaced; fresh {
		if replaced || info.IsDir() && s.opaque(name) {
			s.forgetBelow(name)
			if err := s.remove(name); err != nil {
				return 0, err
			}
		}
		e = &entry{}
		s.sent[name] = e
	}
	changed := e.version != now
	e.version, e.round, e.settled = now, s.round, time.Since(time.Unix(stat.Ctim.Unix())) > clockGrain

	change := func(kind pb.FileChange_Kind) *pb.FileChange {
		return &pb.FileChange{
			Kind: kind, Path: name, Mode: stat.Mode &^ unix.S_IFMT, Uid: stat.Uid, Gid: stat.Gid,
			MtimeNs: stat.Mtim.Nano(), Size: uint64(stat.Size),
		}
	}
	switch kind := stat.Mode & unix.S_IFMT; {
	case kind == unix.S_IFREG:
		n, err := s.sendContent(name, e, changed, func() *pb.FileChange { return change(pb.FileChange_KIND_REGULAR) })
		e.settled = e.settled && err == nil
		return n, err
	case kind == unix.S_IFDIR:
		return 0, s.send(change(pb.FileChange_KIND_DIRECTORY))
	case kind == unix.S_IFIFO:
		return 0, s.send(change(pb.FileChange_KIND_FIFO))
	case kind == unix.S_IFLNK:
		link := change(pb.FileChange_KIND_SYMLINK)
		if link.LinkTarget, err = s.upper.Readlink(name); err != nil {
			return 0, err
		}
		return 0, s.send(link)
	case kind == unix.S_IFCHR && stat.Rdev == 0: // the overlay's mark for a deleted file
		return 0, s.remove(name)
	default:
		// CRIU binds sockets anew. Each host makes the devices itself, and a
		// router cannot make more.
		return 0, nil
	}
}

// opaque reports whether a folder hides the image's folder of that name.
func (s *Sender) opaque(name string) bool {
	dir, err := s.upper.Open(name)
	if err != nil {
		return false
	}
	defer dir.Close()
	value := make([]byte, 1)
	n, _ := unix.Fgetxattr(int(dir.Fd()), "trusted.overlay.opaque", value)
	return n == 1 && value[0] == 'y'
}

func (s *Sender) forgetBelow(dir string) {
	for name := range s.sent {
		for parent := path.Dir(name); parent != "."; parent = path.Dir(parent) {
			if parent == dir {
				delete(s.sent, name)
			}
		}
	}
}

// sendContent sends the blocks that differ, so a growing log costs its tail.
func (s *Sender) sendContent(name string, e *entry, changed bool, header func() *pb.FileChange) (uint64, error) {
	file, err := s.upper.Open(name)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var total uint64
	var blocks []uint64
	for offset := int64(0); offset < e.version.size; offset += blockSize {
		block := s.buffer[:min(blockSize, e.version.size-offset)]
		n, err := file.ReadAt(block, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		clear(block[n:]) // it has been cut short meanwhile, and the next round will say so
		i, sum := len(blocks), maphash.Bytes(s.seed, block)
		if blocks = append(blocks, sum); i < len(e.blocks) && e.blocks[i] == sum {
			continue
		}
		change := header()
		change.Offset, change.Data = uint64(offset), s2.Encode(nil, block)
		if err := s.send(change); err != nil {
			return 0, err
		}
		total += uint64(len(block))
	}
	e.blocks = blocks
	if changed && total == 0 {
		return 0, s.send(header())
	}
	return total, nil
}
