package controlplane

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

var errHushed = errors.New("a freeze is beginning")

// talks are the agent's connections to the daemons. A checkpoint cannot carry
// one, and a freeze must not wait for one, so it cuts them off.
type talks struct {
	mu     sync.Mutex
	hushed bool
	open   map[net.Conn]bool
}

func (t *talks) add(conn net.Conn) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.hushed {
		return errHushed
	}
	if t.open == nil {
		t.open = map[net.Conn]bool{}
	}
	t.open[conn] = true
	return nil
}

// remove fails if the connection has been cut off.
func (t *talks) remove(conn net.Conn) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.open[conn] {
		return errHushed
	}
	delete(t.open, conn)
	return nil
}

func (t *talks) hush(on bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.hushed = on
	for conn := range t.open {
		_ = conn.Close()
	}
	clear(t.open)
}

// holdStill waits for all that would disturb a freeze, and keeps it out.
func (c *Container) holdStill() {
	c.talks.hush(true)
	c.still.Lock()
	c.talks.hush(false)
}

// Talk runs f on a connection to a unix socket in the container, such as
// "run/frr/bgpd.vty". It starts no process there. If a freeze interrupts f, it
// runs f again on a new connection once the daemons run.
func (c *Container) Talk(ctx context.Context, socket string, f func(io.ReadWriter) error) error {
	for ctx.Err() == nil {
		if err := c.undisturbed(func() error { return c.talk(ctx, socket, f) }); !errors.Is(err, errHushed) {
			return err
		}
	}
	return ctx.Err()
}

func (c *Container) talk(ctx context.Context, socket string, f func(io.ReadWriter) error) error {
	root, err := os.OpenRoot(c.init.Path("root"))
	if err != nil {
		return err
	}
	defer root.Close()
	// By descriptor, or a link in the router could lead to a socket of the host.
	file, err := root.OpenFile(socket, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", fdPath(file))
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := c.talks.add(conn); err != nil {
		return err
	}
	err = f(conn)
	if cut := c.talks.remove(conn); err != nil {
		return cmp.Or(ctx.Err(), cut, err)
	}
	return nil
}

// Clock is the container's monotonic time, which stands still in a move.
func (c *Container) Clock() (time.Duration, error) {
	clocks, err := c.init.Clocks()
	return clocks.Monotonic, err
}

// Glob lists the files that match a pattern, both named from the container's root.
func (c *Container) Glob(pattern string) ([]string, error) {
	// As a root, or a link in the router could lead to a folder of the host.
	root, err := os.OpenRoot(c.init.Path("root"))
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return fs.Glob(root.FS(), pattern)
}
