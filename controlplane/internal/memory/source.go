package memory

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/klauspost/compress/s2"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// chunkSize bounds the memory in one message, and with it what the agents on
// both sides hold of a checkpoint at any time.
const chunkSize = 512 << 10

// Source sends the memory of a container's processes.
type Source struct {
	method Method
	send   func(*pb.Chunk) error
	// followed is keyed by the pid in the container, as the Store is.
	followed       map[int]*followed
	buffer, packed []byte
}

// followed is one address space.
type followed struct {
	tracker
	started uint64
	mem     *os.File
}

// NewSource returns a source that hands its chunks to send.
func NewSource(method Method, send func(*pb.Chunk) error) *Source {
	return &Source{
		method: method, send: send, followed: map[int]*followed{},
		buffer: make([]byte, chunkSize), packed: make([]byte, s2.MaxEncodedLen(chunkSize)),
	}
}

// follow returns the tracker for p, a new one if p is new or has called exec.
func (s *Source) follow(p *proc.Process, areas Ranges) (*followed, error) {
	if f := s.followed[p.Inner]; f != nil {
		// The file belongs to the address space, and reads nothing once exec
		// has replaced that.
		if n, _ := f.mem.ReadAt(s.buffer[:1], int64(areas[len(areas)-1].End-1)); n == 1 && f.started == p.Started {
			return f, nil
		}
		s.forget(p.Inner)
	}
	mem, err := os.Open(p.Path("mem"))
	if err != nil {
		return nil, err
	}
	t, err := s.method.track(p)
	if err != nil {
		return nil, errors.Join(err, mem.Close())
	}
	s.followed[p.Inner] = &followed{tracker: t, started: p.Started, mem: mem}
	return s.followed[p.Inner], nil
}

func (s *Source) forget(inner int) {
	if f := s.followed[inner]; f != nil {
		f.close()
		_ = f.mem.Close()
		delete(s.followed, inner)
	}
}

// Round sends what the running processes have changed since the last round,
// and returns its size before compression.
func (s *Source) Round(tree proc.Tree) (uint64, error) {
	var total uint64
	for i, p := range tree {
		if slices.ContainsFunc(tree[:i], p.SharesMemory) {
			continue // tracking it would use up its parent's record of changes
		}
		n, err := s.round(p)
		if err != nil && (proc.Gone(err) || p.Exited()) {
			s.forget(p.Inner)
		} else if err != nil {
			return 0, fmt.Errorf("copy the memory of %s: %w", p, err)
		}
		total += n
	}
	return total, nil
}

func (s *Source) round(p *proc.Process) (uint64, error) {
	mappings, err := p.Mappings()
	areas := Areas(mappings)
	if err != nil || len(areas) == 0 {
		return 0, err
	}
	f, err := s.follow(p, areas)
	if err != nil {
		return 0, err
	}
	changed, err := f.advance(p, areas)
	if err != nil {
		return 0, err
	}
	return changed.Bytes(), s.sendPages(p, f, changed)
}

// Last sends what remains of a stopped process's areas, then its map.
func (s *Source) Last(p *proc.Process, areas Ranges) (uint64, error) {
	f, err := s.follow(p, areas)
	if err != nil {
		return 0, err
	}
	changed, present, err := f.peek(areas)
	if err == nil {
		err = s.sendPages(p, f, changed)
	}
	if err != nil {
		return 0, fmt.Errorf("copy the memory of %s: %w", p, err)
	}
	layout := &pb.MemoryMap{Pid: uint32(p.Inner), Ranges: present.flatten()}
	return changed.Bytes(), s.send(&pb.Chunk{Chunk: &pb.Chunk_MemoryMap{MemoryMap: layout}})
}

func (s *Source) sendPages(p *proc.Process, f *followed, pages Ranges) error {
	var batch Ranges
	var size uint64
	flush := func() error {
		data := s.buffer[:size]
		read(p, f.mem, batch, data)
		// The receiver may keep the message, so it gets its own copy.
		message := &pb.Pages{Pid: uint32(p.Inner), Ranges: batch.flatten(), Data: bytes.Clone(s2.Encode(s.packed, data))}
		batch, size = batch[:0], 0
		return s.send(&pb.Chunk{Chunk: &pb.Chunk_Pages{Pages: message}})
	}
	for _, r := range pages {
		for r.Start < r.End {
			n := min(r.End-r.Start, chunkSize-size)
			batch, size = append(batch, Range{r.Start, r.Start + n}), size+n
			r.Start += n
			if size == chunkSize {
				if err := flush(); err != nil {
					return err
				}
			}
		}
	}
	if size == 0 {
		return nil
	}
	return flush()
}

// read fills data from the ranges of a process's memory.
func read(p *proc.Process, mem *os.File, ranges Ranges, data []byte) {
	remote := make([]unix.RemoteIovec, len(ranges))
	for i, r := range ranges {
		remote[i] = unix.RemoteIovec{Base: uintptr(r.Start), Len: int(r.End - r.Start)}
	}
	local := []unix.Iovec{{Base: &data[0], Len: uint64(len(data))}}
	if n, _ := unix.ProcessVMReadv(p.PID, local, remote, 0); n == len(data) {
		return
	}
	// The slower file also reads pages without read permission. What it cannot
	// read has been unmapped since the scan, and is not in the final map.
	for _, r := range ranges {
		for address := r.Start; address < r.End; address, data = address+pageSize, data[pageSize:] {
			if _, err := mem.ReadAt(data[:pageSize], int64(address)); err != nil {
				clear(data[:pageSize])
			}
		}
	}
}

// Close stops tracking.
func (s *Source) Close() {
	for inner := range s.followed {
		s.forget(inner)
	}
}
