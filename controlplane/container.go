// Package controlplane runs a router's daemons in a container, and moves that
// container to another host: a Checkpoint sends it and a Restore receives it.
//
// A container outlives the agent. All its mounts are in its own namespace, so
// nothing of it is left once its first process has ended.
package controlplane

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Spec says what a container runs, and where its parts are on this host.
type Spec struct {
	// Name is its host name.
	Name string
	// Daemon is "frr" or "bird".
	Daemon string
	// Image is a folder with its root file system, which is never written.
	Image string
	// Dir is a folder of its own, for the files that it writes.
	Dir string
	// Network is the path of its network namespace.
	Network string
}

// Container is a router's running control plane.
type Container struct {
	spec Spec
	init *proc.Process

	// still is held for writing during a freeze, and for reading by whatever
	// would disturb one: starting a session, or moving its input and output.
	still sync.RWMutex
	ended error // why nothing more can be done; guarded by still
	talks talks

	mu      sync.Mutex
	arrived map[string]*Session // moved here, and not attached again yet
}

// ErrMoved means that the container now runs on another host.
var ErrMoved = errors.New("the router has moved")

var errDestroyed = errors.New("the router has been deleted")

// startPatience is how long daemons may take to load their configuration.
const startPatience = 2 * time.Minute

// Start writes the given files, starts the daemons and waits until they have
// read their configuration. Files from an earlier run in Dir are kept.
func Start(ctx context.Context, spec Spec, files []*pb.File) (*Container, error) {
	d, err := daemonNamed(spec.Daemon)
	if err != nil {
		return nil, err
	}
	return d.start(ctx, spec, files)
}

func (d daemon) start(ctx context.Context, spec Spec, files []*pb.File) (*Container, error) {
	root, err := mountRoot(spec)
	if err != nil {
		return nil, err
	}
	defer root.close()
	if err := prepareFiles(root.Root, d, files); err != nil {
		return nil, err
	}
	first, err := startInit(spec, root, d.command)
	if err != nil {
		return nil, err
	}
	c, err := newContainer(spec, first)
	if err != nil {
		return nil, err
	}
	if err := c.awaitReady(ctx, d, root.Root); err != nil {
		return nil, errors.Join(err, c.Destroy())
	}
	return c, nil
}

func prepareFiles(root *os.Root, d daemon, files []*pb.File) error {
	for _, stale := range []string{d.runDir, sessionsDir} {
		if err := root.RemoveAll(stale); err != nil {
			return err
		}
	}
	for _, file := range files {
		if err := writeOwned(root, strings.TrimPrefix(path.Clean(file.GetPath()), "/"), file.GetContent()); err != nil {
			return fmt.Errorf("write %s: %w", file.GetPath(), err)
		}
	}
	return nil
}

func (c *Container) awaitReady(ctx context.Context, d daemon, root *os.Root) error {
	ctx, cancel := context.WithTimeoutCause(ctx, startPatience, fmt.Errorf("not ready after %v", startPatience))
	defer cancel()
	for tick := time.Tick(10 * time.Millisecond); ; {
		tree, err := proc.Walk(c.init)
		if err != nil {
			return fmt.Errorf("%s ended as it started%s", c.spec.Daemon, c.lastWords())
		}
		ready := d.ready(root, tree)
		tree.Close()
		if ready {
			return nil
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return fmt.Errorf("start %s: %w%s", c.spec.Daemon, context.Cause(ctx), c.lastWords())
		}
	}
}

// pidFile needs no sync, since the process does not outlive the kernel.
func (s Spec) pidFile() string { return filepath.Join(s.Dir, "pid") }

func newContainer(spec Spec, first *proc.Process) (*Container, error) {
	c := &Container{spec: spec, init: first}
	if err := os.WriteFile(spec.pidFile(), fmt.Appendln(nil, first.PID), 0o600); err != nil {
		return nil, errors.Join(err, c.Destroy())
	}
	return c, nil
}

// Adopt takes back the container that an earlier agent started, if it still
// exists. Call Thaw, or Destroy, if that agent may have left it frozen.
func Adopt(spec Spec) (*Container, error) {
	text, err := os.ReadFile(spec.pidFile())
	if err != nil {
		return nil, err
	}
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", spec.pidFile(), err)
	}
	first, err := proc.Open(pid)
	if err != nil {
		return nil, err
	}
	theirs, errTheirs := os.Stat(first.Path("ns/net"))
	ours, errOurs := os.Stat(spec.Network)
	if errTheirs != nil || errOurs != nil || !os.SameFile(theirs, ours) || first.Inner != 1 {
		first.Close()
		return nil, fmt.Errorf("process %d is no longer the router's: %w", pid, fs.ErrNotExist)
	}
	c := &Container{spec: spec, init: first}
	c.receiveSessions() // their clients are gone, so they will be hung up
	return c, nil
}

// PID is the host's number for the container's first process.
func (c *Container) PID() int { return c.init.PID }

// Problem says why the daemons no longer run, or is empty if they do.
func (c *Container) Problem() string {
	if !c.init.Exited() {
		return ""
	}
	return c.spec.Daemon + " has ended" + c.lastWords()
}

// undisturbed runs f outside any freeze.
func (c *Container) undisturbed(f func() error) error {
	c.still.RLock()
	defer c.still.RUnlock()
	if c.ended != nil {
		return c.ended
	}
	return f()
}

// Destroy kills the daemons, which get no chance to say goodbye to their
// neighbours. The files in Dir stay.
func (c *Container) Destroy() error {
	c.holdStill()
	if c.ended == nil {
		c.ended = errDestroyed
	}
	c.still.Unlock()
	c.dropArrivals()
	defer c.init.Close()
	return c.init.Kill()
}
