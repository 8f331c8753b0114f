package controlplane

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane/internal/files"
	"github.com/vroom-net/vroom/controlplane/internal/memory"
	"github.com/vroom-net/vroom/internal/criu"
	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/sockets"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Restore receives a container from a Checkpoint. The order of calls is Receive
// for every chunk, Run, Resume, Settle and Close. Close before Resume undoes it
// all, but for the files in Dir.
type Restore struct {
	spec          Spec
	root, scratch *mount
	store         *memory.Store
	sockets       *pb.Sockets
	buffer        []byte

	uts   *os.File
	criu  *criu.Run
	pager *pager // nil if CRIU restores the memory

	container *Container
	tree      proc.Tree
	stoppedAt time.Duration
	resumed   bool
}

// NewRestore prepares to receive a container. precopied says whether the
// source's engine Precopies.
func NewRestore(engine *Engine, spec Spec, precopied bool) (_ *Restore, err error) {
	r := &Restore{spec: spec, buffer: make([]byte, imageChunk)}
	defer func() {
		if err != nil {
			err = errors.Join(err, r.Close())
		}
	}()
	if r.root, err = mountRoot(spec); err != nil {
		return nil, err
	}
	if r.scratch, err = mountScratch(); err != nil {
		return nil, err
	}
	r.store = memory.NewStore(r.scratch.Root)
	if precopied {
		if r.pager, err = startPager(r.scratch); err != nil {
			return nil, err
		}
	}
	network, err := os.Open(spec.Network)
	if err != nil {
		return nil, err
	}
	defer network.Close()
	err = thread.Disposable(func() (err error) {
		err = errors.Join(unix.Unshare(shared&^unix.CLONE_NEWNET), unix.Setns(int(network.Fd()), unix.CLONE_NEWNET))
		if err != nil {
			return fmt.Errorf("make the container's namespaces: %w", err)
		}
		if r.uts, err = os.Open("/proc/thread-self/ns/uts"); err != nil {
			return err
		}
		if err = attachPrivately(r.root.handle, spec.mountPoint()); err == nil {
			r.criu, err = engine.criu.Load().Start(r.scratch.Root, nil)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Receive stores one chunk.
func (r *Restore) Receive(chunk *pb.Chunk) error {
	switch part := chunk.GetChunk().(type) {
	case *pb.Chunk_File:
		return files.Apply(r.root.Root, part.File)
	case *pb.Chunk_Pages:
		return r.store.Put(part.Pages)
	case *pb.Chunk_MemoryMap:
		return r.store.PutMap(part.MemoryMap)
	case *pb.Chunk_CriuImage:
		return appendImage(r.scratch.Root, part.CriuImage, r.buffer)
	case *pb.Chunk_Hostname:
		return thread.Disposable(func() error {
			if err := unix.Setns(int(r.uts.Fd()), unix.CLONE_NEWUTS); err != nil {
				return err
			}
			return unix.Sethostname([]byte(part.Hostname))
		})
	case *pb.Chunk_Sockets:
		r.sockets = part.Sockets
		return nil
	}
	return errors.New("the source sent a kind of state that this version of vroom does not know")
}

// Run restores the container and repairs its sockets. It stays stopped.
//
// Its clocks go on from the given times, so the daemons' timers do not count
// the freeze against their neighbours. The clocks start with the restore, so
// they are set back by lead, the time that is expected to pass until Resume.
func (r *Restore) Run(ctx context.Context, monotonic, boot, lead time.Duration) (*Container, error) {
	r.stoppedAt = monotonic
	if err := criu.SetClocks(r.scratch.Root, monotonic-lead, boot-lead); err != nil {
		return nil, err
	}
	if err := r.criu.Bind(r.sockets); err != nil {
		return nil, err
	}
	if err := r.criu.Restore(r.spec.mountPoint(), r.pager != nil); err != nil {
		return nil, err
	}
	if err := r.criu.Until(ctx, criu.Namespaces); err != nil {
		return nil, err
	}
	first, err := proc.Open(r.criu.Root) // our child, so the pid is still its own
	if err != nil {
		return nil, err
	}
	if r.container, err = newContainer(r.spec, first); err != nil {
		return nil, err
	}
	if err := r.criu.Until(ctx, criu.End); err != nil {
		return nil, err
	}
	if r.tree, err = proc.Walk(first); err != nil {
		return nil, err
	}
	if err := sockets.Repair(r.tree, r.sockets); err != nil {
		return nil, err
	}
	if r.pager != nil {
		if err := r.pager.guard(first.PID); err != nil {
			return nil, err
		}
	}
	r.container.receiveSessions()
	return r.container, nil
}

// Resume lets the daemons run.
func (r *Restore) Resume() {
	// First, so that the wait below spares them page faults while their timers run.
	if r.pager != nil {
		r.pager.fill()
	}
	// If the restore was quicker than expected, their clocks are still behind
	// the last time that they read.
	if clocks, err := r.container.init.Clocks(); err == nil {
		time.Sleep(r.stoppedAt - clocks.Monotonic)
	}
	r.tree.Continue()
	r.resumed = true
}

// Settle waits until the daemons have all their memory. Only then can they be
// checkpointed again.
func (r *Restore) Settle(ctx context.Context) error {
	if r.pager == nil {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-r.pager.done:
	}
	if r.pager.err != nil {
		// The guard does not wait for them to end.
		return errors.Join(r.pager.err, r.container.init.Kill())
	}
	return nil
}

// Close frees all that the restore holds.
func (r *Restore) Close() error {
	var err error
	if r.container != nil && !r.resumed {
		err = r.container.Destroy()
	}
	if r.criu != nil {
		r.criu.Close()
	}
	if r.pager != nil && !r.resumed {
		r.pager.kill()
	}
	r.tree.Close()
	_ = r.uts.Close()
	if r.scratch != nil {
		r.store.Close()
		r.scratch.close()
	}
	if r.root != nil {
		r.root.close()
	}
	return err
}
