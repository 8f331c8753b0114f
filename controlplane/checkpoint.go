package controlplane

import (
	"context"
	"errors"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane/internal/files"
	"github.com/vroom-net/vroom/controlplane/internal/memory"
	"github.com/vroom-net/vroom/internal/criu"
	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Checkpoint sends a container to a Restore. The order of calls is CopyFiles
// and CopyMemory as often as wanted, Arm, Freeze, Dump, then Thaw or Surrender,
// and Close.
type Checkpoint struct {
	container *Container
	engine    *Engine
	send      func(*pb.Chunk) error

	upper  *os.Root
	files  *files.Sender
	memory *memory.Source

	scratch *mount
	criu    *criu.Run
	frozen  *frozen
}

// NewCheckpoint prepares to send the container through send, which is called
// by one goroutine at a time and may keep the chunk.
func (c *Container) NewCheckpoint(engine *Engine, send func(*pb.Chunk) error) (*Checkpoint, error) {
	upper, err := os.OpenRoot(c.spec.upperDir())
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	serial := func(chunk *pb.Chunk) error {
		mu.Lock()
		defer mu.Unlock()
		return send(chunk)
	}
	return &Checkpoint{
		container: c, engine: engine, send: serial, upper: upper,
		files: files.NewSender(upper, func(change *pb.FileChange) error {
			return serial(&pb.Chunk{Chunk: &pb.Chunk_File{File: change}})
		}),
		memory: memory.NewSource(engine.method, serial),
	}, nil
}

// CopyFiles sends the files written since the last call. Like CopyMemory and
// Dump, it returns the size of what it sent before compression.
func (cp *Checkpoint) CopyFiles() (uint64, error) { return cp.files.Round(nil) }

// CopyMemory sends the pages written since the last call, while the daemons run.
func (cp *Checkpoint) CopyMemory() (uint64, error) {
	if !cp.engine.Precopies() {
		return 0, nil
	}
	tree, err := proc.Walk(cp.container.init)
	if err != nil {
		return 0, err
	}
	defer tree.Close()
	return cp.memory.Round(tree)
}

// shared are the namespaces that CRIU runs in with the container, and so leaves
// to us. It would take longer over them than over two daemons.
const shared = unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC

// Arm starts CRIU, and lets it do all that it can while the daemons run.
func (cp *Checkpoint) Arm(ctx context.Context) (err error) {
	if cp.scratch, err = mountScratch(); err != nil {
		return err
	}
	var names unix.Utsname
	err = thread.Disposable(func() (err error) {
		if err = errors.Join(cp.container.init.Enter(shared), unix.Uname(&names)); err == nil {
			cp.criu, err = cp.engine.criu.Load().Start(cp.scratch.Root, nil)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := cp.send(&pb.Chunk{Chunk: &pb.Chunk_Hostname{Hostname: unix.ByteSliceToString(names.Nodename[:])}}); err != nil {
		return err
	}
	if err := cp.criu.Dump(cp.container.PID()); err != nil {
		return err
	}
	return cp.criu.Until(ctx, criu.PreDump)
}

// Dump sends the rest of a frozen container. CRIU dumps the kernel's state for
// it, while we send the last pages, files and sockets.
func (cp *Checkpoint) Dump(ctx context.Context) (uint64, error) {
	tree := cp.frozen.tree
	areas, mapped, err := cp.divideMemory(tree)
	if err != nil {
		return 0, err
	}
	var ours, criusPart uint64
	var group errgroup.Group
	dumped := make(chan error, 1)
	group.Go(func() error {
		dumped <- cp.criu.Until(ctx, criu.PostDump)
		return nil
	})
	group.Go(func() (err error) {
		criusPart, err = sendImages(cp.scratch.Root, dumped, cp.send)
		return err
	})
	group.Go(func() (err error) {
		if err := cp.container.savePeers(cp.frozen.sockets, cp.frozen.state); err != nil {
			return err
		}
		if err := cp.send(&pb.Chunk{Chunk: &pb.Chunk_Sockets{Sockets: cp.frozen.state}}); err != nil {
			return err
		}
		if ours, err = cp.files.Round(mapped); err != nil {
			return err
		}
		for i, p := range tree {
			if len(areas[i]) > 0 {
				n, err := cp.memory.Last(p, areas[i])
				if ours += n; err != nil {
					return err
				}
			}
		}
		return nil
	})
	err = group.Wait()
	return ours + criusPart, err
}

// divideMemory tells CRIU which memory is ours to send, and returns that for
// each process, with the files that are written through memory.
func (cp *Checkpoint) divideMemory(tree proc.Tree) ([]memory.Ranges, map[string]bool, error) {
	areas := make([]memory.Ranges, len(tree))
	mapped := map[string]bool{}
	var omitted []criu.Area
	for i, p := range tree {
		mappings, err := p.Mappings()
		if err != nil {
			return nil, nil, err
		}
		for _, m := range mappings {
			if m.WritesFile() {
				mapped[m.Path] = true
			}
		}
		if cp.engine.Precopies() {
			areas[i] = memory.Areas(mappings)
		}
		if p.LocksMemory() {
			continue // CRIU restores locked areas itself, so it must have their pages
		}
		for _, area := range areas[i] {
			omitted = append(omitted, criu.Area{PID: uint64(p.PID), Start: area.Start, End: area.End})
		}
	}
	return areas, mapped, cp.criu.Omit(omitted)
}

// disarm waits for CRIU to let go of the processes.
func (cp *Checkpoint) disarm() {
	if cp.criu != nil {
		cp.criu.Close()
		cp.criu = nil
	}
}

// Close frees all that the checkpoint holds.
func (cp *Checkpoint) Close() {
	cp.disarm()
	cp.memory.Close()
	_ = cp.upper.Close()
	if cp.scratch != nil {
		cp.scratch.close()
	}
}
