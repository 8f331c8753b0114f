package memory

import (
	"errors"
	"fmt"
	"os"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Store keeps received pages in a folder on tmpfs: for each process one sparse
// file in which a page's offset is its address. So a later round overwrites an
// earlier one in place, and nobody needs an index.
type Store struct {
	dir    *os.Root
	files  map[uint32]*os.File
	buffer []byte
}

func pagesName(pid uint32) string { return fmt.Sprintf("memory-%d", pid) }
func mapName(pid uint32) string   { return fmt.Sprintf("memory-%d.map", pid) }

// NewStore returns a store in dir.
func NewStore(dir *os.Root) *Store {
	return &Store{dir: dir, files: map[uint32]*os.File{}, buffer: make([]byte, chunkSize)}
}

func (s *Store) file(pid uint32) (*os.File, error) {
	if file := s.files[pid]; file != nil {
		return file, nil
	}
	file, err := s.dir.OpenFile(pagesName(pid), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		s.files[pid] = file
	}
	return file, err
}

// Put stores pages.
func (s *Store) Put(pages *pb.Pages) error {
	ranges, err := parseRanges(pages.GetRanges())
	if err != nil {
		return err
	}
	if n, err := s2.DecodedLen(pages.GetData()); err != nil || n > chunkSize || uint64(n) != ranges.Bytes() {
		return errors.New("the pages' size is not that of their ranges")
	}
	data, err := s2.Decode(s.buffer, pages.GetData())
	if err != nil {
		return err
	}
	file, err := s.file(pages.GetPid())
	if err != nil {
		return err
	}
	for _, r := range ranges {
		if _, err := file.WriteAt(data[:r.End-r.Start], int64(r.Start)); err != nil {
			return err
		}
		data = data[r.End-r.Start:]
	}
	return nil
}

// PutMap stores the final map of a process.
func (s *Store) PutMap(layout *pb.MemoryMap) error {
	ranges, err := parseRanges(layout.GetRanges())
	if err != nil {
		return err
	}
	file, err := s.file(layout.GetPid())
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if n := len(ranges); n > 0 && uint64(info.Size()) < ranges[n-1].End {
		return fmt.Errorf("the map of pid %d has pages that were never sent", layout.GetPid())
	}
	data, err := proto.Marshal(layout)
	if err != nil {
		return err
	}
	return s.dir.WriteFile(mapName(layout.GetPid()), data, 0o600)
}

func loadMap(dir *os.Root, pid uint32) (Ranges, error) {
	data, err := dir.ReadFile(mapName(pid))
	if err != nil {
		return nil, err
	}
	var layout pb.MemoryMap
	if err := proto.Unmarshal(data, &layout); err != nil {
		return nil, err
	}
	return parseRanges(layout.GetRanges())
}

// Close closes the files and leaves them to the pager.
func (s *Store) Close() {
	for pid, file := range s.files {
		_ = file.Close()
		delete(s.files, pid)
	}
}
