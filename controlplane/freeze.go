package controlplane

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/sockets"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// ErrBusy means that the daemons did not come to rest. They run on, and a later
// Freeze may work.
var ErrBusy = errors.New("the daemons did not come to rest")

// Stop describes the moment at which the daemons stopped.
type Stop struct {
	// At is on this host's clock; Monotonic and Boot are the container's own.
	At              time.Time
	Monotonic, Boot time.Duration
	// Dropped names the sockets whose unread packets are lost.
	Dropped []string
}

// frozen is a stopped container.
type frozen struct {
	tree    proc.Tree
	sockets sockets.Set
	// saved is what a thaw puts back, and state what a restore does.
	saved, state *pb.Sockets
}

func (f *frozen) close() {
	f.sockets.Close()
	f.tree.Close()
}

// Freeze stops the daemons at a moment when they have read all their input,
// because a checkpoint cannot carry unread datagrams or netlink messages. The
// caller must be holding their packets back, so that such a moment comes.
//
// They are stopped by signal, not just by CRIU, so that they stay stopped if
// CRIU or the agent dies: the target may be running them by then.
func (cp *Checkpoint) Freeze(patience time.Duration) (Stop, error) {
	c := cp.container
	c.holdStill()
	stop, err := cp.freezeAtRest(patience)
	if err != nil {
		c.still.Unlock()
	}
	return stop, err
}

func (cp *Checkpoint) freezeAtRest(patience time.Duration) (stop Stop, err error) {
	start := time.Now()
	tree, err := proc.Walk(cp.container.init)
	if err != nil {
		return stop, err
	}
	defer tree.Close()
	set, err := sockets.Collect(tree)
	if err != nil {
		return stop, err
	}
	defer set.Close()
	for {
		// A daemon that never sleeps may also have a socket that it never reads.
		rest := restRule{lenient: time.Since(start) > patience/2}
		if rest.ignored, err = set.Ignored(); err != nil {
			return stop, err
		}
		if _, err = rest.check(set); err == nil {
			stop, err = cp.tryFreeze(patience, rest)
		}
		if !errors.Is(err, ErrBusy) || time.Since(start) > patience {
			return stop, err
		}
		time.Sleep(500 * time.Microsecond) // their turn to read
	}
}

func (cp *Checkpoint) tryFreeze(patience time.Duration, rest restRule) (stop Stop, err error) {
	c := cp.container
	stop.At = time.Now()
	f := &frozen{}
	if f.tree, err = proc.Stop(c.init, patience); errors.Is(err, proc.ErrBusy) {
		return stop, fmt.Errorf("%w: %w", ErrBusy, err)
	} else if err != nil {
		return stop, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.thaw(f.tree, f.saved))
			f.close()
		}
	}()
	clocks, err := c.init.Clocks()
	if err != nil {
		return stop, err
	}
	stop.Monotonic, stop.Boot = clocks.Monotonic, clocks.Boot
	if f.sockets, err = sockets.Collect(f.tree); err != nil {
		return stop, err
	}
	if _, err := rest.check(f.sockets); err != nil {
		return stop, err
	}
	if err := c.unsubscribe(f); err != nil {
		return stop, err
	}
	// An event may have come just before the groups were left.
	if stop.Dropped, err = rest.check(f.sockets); err != nil {
		return stop, err
	}
	// CRIU changes options while it works, so they are read before it starts.
	f.state = proto.CloneOf(f.saved)
	f.sockets.SaveOptions(f.state)
	cp.frozen = f
	return stop, nil
}

// restRule says what input may be unread in a freeze.
type restRule struct {
	ignored sockets.Ignored
	// lenient lets packets be lost, though never kernel messages.
	lenient bool
}

// check fails with ErrBusy, or names the sockets whose packets would be lost.
func (r restRule) check(set sockets.Set) ([]string, error) {
	unread, err := set.Unread(r.ignored)
	var names []string
	for _, u := range unread {
		if u.Fatal || !r.lenient {
			return nil, fmt.Errorf("%w: %s has unread input", ErrBusy, u.Socket)
		}
		names = append(names, u.Socket)
	}
	return names, err
}

func (c *Container) unsubscribe(f *frozen) (err error) {
	if f.saved, err = f.sockets.Subscriptions(); err != nil {
		return err
	}
	if err := writeThawFile(c.spec.thawFile(), f.saved); err != nil {
		return err
	}
	return f.sockets.Unsubscribe(f.saved)
}

// savePeers adds the sockets' multicast groups and MD5 keys to their state.
func (c *Container) savePeers(set sockets.Set, state *pb.Sockets) error {
	return thread.Disposable(func() error {
		if err := c.init.Enter(unix.CLONE_NEWNET); err != nil {
			return err
		}
		return set.SavePeers(state)
	})
}

func (c *Container) thaw(tree proc.Tree, saved *pb.Sockets) error {
	err := sockets.Repair(tree, saved)
	tree.Continue()
	if errRemove := os.Remove(c.spec.thawFile()); !errors.Is(errRemove, fs.ErrNotExist) {
		err = errors.Join(err, errRemove)
	}
	return err
}

// Thaw lets the daemons run on here. It does nothing unless they are frozen.
func (cp *Checkpoint) Thaw() error {
	if cp.frozen == nil {
		return nil
	}
	cp.disarm()
	err := cp.container.thaw(cp.frozen.tree, cp.frozen.saved)
	cp.endFreeze(nil)
	return err
}

// Surrender marks the frozen container as moved. Its sessions learn of that,
// and all that is left to do with it is Destroy.
func (cp *Checkpoint) Surrender() {
	if cp.frozen != nil {
		cp.endFreeze(ErrMoved)
	}
}

func (cp *Checkpoint) endFreeze(outcome error) {
	cp.frozen.close()
	cp.frozen = nil
	cp.container.ended = outcome
	cp.container.still.Unlock()
}

// Thaw lets daemons run that an earlier agent left stopped. It is harmless if
// they run already.
func (c *Container) Thaw() error {
	saved, err := readThawFile(c.spec.thawFile())
	if err != nil {
		return err
	}
	tree, err := proc.Walk(c.init)
	if err != nil {
		return err
	}
	defer tree.Close()
	// That agent's CRIU may be at work yet, and stops them as it lets go.
	const criuPatience = 10 * time.Second
	err = tree.AwaitUntraced(criuPatience)
	return errors.Join(err, c.thaw(tree, saved))
}
