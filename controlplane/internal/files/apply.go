package files

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"

	"github.com/klauspost/compress/s2"
	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

var fileTypes = map[pb.FileChange_Kind]fs.FileMode{
	pb.FileChange_KIND_DIRECTORY: fs.ModeDir,
	pb.FileChange_KIND_REGULAR:   0,
	pb.FileChange_KIND_SYMLINK:   fs.ModeSymlink,
	pb.FileChange_KIND_FIFO:      fs.ModeNamedPipe,
}

// Apply makes one change under root. No path can lead out of it.
func Apply(root *os.Root, change *pb.FileChange) error {
	if err := apply(root, change); err != nil {
		return fmt.Errorf("write /%s: %w", change.GetPath(), err)
	}
	return nil
}

func apply(root *os.Root, change *pb.FileChange) error {
	name := change.GetPath()
	if !fs.ValidPath(name) || name == "." {
		return errors.New("not a path inside the router")
	}
	if change.GetKind() == pb.FileChange_KIND_REMOVE {
		return remove(root, name)
	}
	want, known := fileTypes[change.GetKind()]
	if !known {
		return fmt.Errorf("unknown kind of change %d", change.GetKind())
	}
	if info, err := root.Lstat(name); err == nil && (info.Mode().Type() != want || want == fs.ModeSymlink) {
		if err := root.RemoveAll(name); err != nil {
			return err
		}
	}
	if err := create(root, change); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := root.Lchown(name, int(change.GetUid()), int(change.GetGid())); err != nil || want == fs.ModeSymlink {
		return err
	}
	return errors.Join(
		root.Chmod(name, fileMode(change.GetMode())),
		root.Chtimes(name, time.Time{}, time.Unix(0, change.GetMtimeNs())))
}

// remove does nothing if a parent is no longer a folder. Following a symlink
// that has taken its place would remove some other file.
func remove(root *os.Root, name string) error {
	for parent := path.Dir(name); parent != "."; parent = path.Dir(parent) {
		if info, err := root.Lstat(parent); err != nil || !info.IsDir() {
			return nil //nolint:nilerr // it is gone with its parent
		}
	}
	return root.RemoveAll(name)
}

func create(root *os.Root, change *pb.FileChange) error {
	switch name := change.GetPath(); change.GetKind() {
	case pb.FileChange_KIND_DIRECTORY:
		return root.Mkdir(name, 0o700)
	case pb.FileChange_KIND_SYMLINK:
		return root.Symlink(change.GetLinkTarget(), name)
	case pb.FileChange_KIND_FIFO:
		return MakeFIFO(root, name)
	default:
		return writeBlock(root, change)
	}
}

// MakeFIFO makes a named pipe under root.
func MakeFIFO(root *os.Root, name string) error {
	dir, err := root.Open(path.Dir(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	return unix.Mkfifoat(int(dir.Fd()), path.Base(name), 0o600)
}

func writeBlock(root *os.Root, change *pb.FileChange) error {
	var block []byte
	if data := change.GetData(); len(data) > 0 {
		if n, err := s2.DecodedLen(data); err != nil || n > blockSize {
			return errors.New("a block is damaged")
		}
		var err error
		if block, err = s2.Decode(nil, data); err != nil {
			return err
		}
	}
	file, err := root.OpenFile(change.GetPath(), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(block, int64(change.GetOffset()))
	return errors.Join(err, file.Truncate(int64(change.GetSize())), file.Close())
}

func fileMode(bits uint32) fs.FileMode {
	mode := fs.FileMode(bits) & fs.ModePerm
	for bit, flag := range map[uint32]fs.FileMode{syscall.S_ISUID: fs.ModeSetuid, syscall.S_ISGID: fs.ModeSetgid, syscall.S_ISVTX: fs.ModeSticky} {
		if bits&bit != 0 {
			mode |= flag
		}
	}
	return mode
}
