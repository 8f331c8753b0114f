package controlplane

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/thread"
)

// reference is a container of idle shells, on the host's own files.
var reference = daemon{
	command: []string{"/bin/sh", "-c", "mkfifo /run/idle; for i in 1 2 3; do read _ <>/run/idle & done; wait"},
	runDir:  "run/idle",
	ready: func(root *os.Root, tree proc.Tree) bool {
		return exists(root, "run/idle") && len(tree) == 4
	},
}

// Pace is the median time that this host takes over the reference container.
type Pace struct{ Dump, Restore time.Duration }

func (e *Engine) selfTest(ctx context.Context) (none Pace, err error) {
	// An overlay's upper folder must not lie within its lower one.
	dir, err := os.MkdirTemp("/dev/shm", "vroom-trial-")
	if err != nil {
		return none, err
	}
	defer os.RemoveAll(dir)
	network, err := newNetwork()
	if err != nil {
		return none, fmt.Errorf("make a network namespace: %w", err)
	}
	defer network.Close()
	spec := func(n int) Spec {
		return Spec{Name: "trial", Daemon: "sh", Image: "/", Dir: filepath.Join(dir, fmt.Sprint(n)), Network: fdPath(network)}
	}
	c, err := reference.start(ctx, spec(0), nil)
	if err != nil {
		return none, err
	}
	defer func() { err = errors.Join(err, c.Destroy()) }()
	const moves = 3
	var dumps, restores []time.Duration
	for n := 1; n <= moves; n++ {
		moved, pace, err := e.moveHere(ctx, c, spec(n), nil)
		if err != nil {
			return none, err
		}
		c, dumps, restores = moved, append(dumps, pace.Dump), append(restores, pace.Restore)
	}
	slices.Sort(dumps)
	slices.Sort(restores)
	return Pace{dumps[moves/2], restores[moves/2]}, nil
}

// newNetwork makes a network namespace that lasts as long as the file.
func newNetwork() (network *os.File, err error) {
	err = thread.Disposable(func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		if network, err = os.Open("/proc/thread-self/ns/net"); err != nil {
			return err
		}
		// CRIU's probes of the kernel connect over lo.
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
	})
	return network, err
}

// moveHere moves a container within this host. between, if not nil, runs after
// the one round of pre-copy.
func (e *Engine) moveHere(ctx context.Context, c *Container, to Spec, between func(*Checkpoint) error) (_ *Container, pace Pace, err error) {
	restore, err := NewRestore(e, to, e.Precopies())
	if err != nil {
		return nil, pace, err
	}
	defer func() { err = errors.Join(err, restore.Close()) }()
	checkpoint, err := c.NewCheckpoint(e, restore.Receive)
	if err != nil {
		return nil, pace, err
	}
	defer checkpoint.Close()
	defer func() { err = errors.Join(err, checkpoint.Thaw()) }()

	_, errFiles := checkpoint.CopyFiles()
	_, errMemory := checkpoint.CopyMemory()
	if err := errors.Join(errFiles, errMemory, checkpoint.Arm(ctx)); err != nil {
		return nil, pace, err
	}
	if between != nil {
		if err := between(checkpoint); err != nil {
			return nil, pace, err
		}
	}
	stop, err := checkpoint.Freeze(time.Second)
	if err != nil {
		return nil, pace, err
	}
	if _, err := checkpoint.Dump(ctx); err != nil {
		return nil, pace, err
	}
	pace.Dump = time.Since(stop.At)
	moved, err := restore.Run(ctx, stop.Monotonic, stop.Boot, 0)
	if err != nil {
		return nil, pace, err
	}
	pace.Restore = time.Since(stop.At) - pace.Dump
	checkpoint.Surrender()
	checkpoint.disarm()
	restore.Resume()
	if err := errors.Join(restore.Settle(ctx), c.Destroy()); err != nil {
		return nil, pace, errors.Join(err, moved.Destroy())
	}
	return moved, pace, nil
}
