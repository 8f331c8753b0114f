// Package lab builds test beds of hosts, routers and plain nodes on one machine,
// from containerlab topology files and from graphs.
//
// Each host has its own agent, namespaces, clocks, state folder and certificate.
// A lab adds no interface or mount to the machine's own namespaces, and all its
// processes descend from one, so that ending that one ends everything.
package lab

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/box"
	"github.com/vroom-net/vroom/internal/suggest"
)

// ErrNoLab says that no lab is up.
var ErrNoLab = errors.New("no lab is up")

// Reexec must come first in the main function of Options.Binary. It never
// returns in the processes that hold a lab's namespaces.
func Reexec() { box.Reexec() }

// Lab is a handle on a lab that is up. It is safe for concurrent use.
type Lab struct {
	dir    folder
	record record
	client *client.Client
	// keeper holds all the other boxes, and its network is the switch.
	keeper *box.Box
	leash  io.Closer

	mu sync.Mutex
	// boxes are the hosts that are on, and the plain nodes.
	boxes map[string]*box.Box
}

// Open finds a lab that is up. The name may be empty if there is just one.
func Open(name string) (*Lab, error) {
	dir, err := find(name)
	if err != nil {
		return nil, err
	}
	l := &Lab{dir: dir, boxes: map[string]*box.Box{}}
	if err := l.open(); err != nil {
		l.Close()
		return nil, fmt.Errorf("cannot open lab %s: %w", dir.name(), err)
	}
	return l, nil
}

func (l *Lab) open() (err error) {
	if l.record, err = l.dir.readRecord(); err != nil {
		return err
	}
	if l.keeper, err = box.Open(l.dir.keeperSocket()); err != nil {
		return err
	}
	for _, name := range slices.Concat(l.record.Hosts, l.record.Plain) {
		// A host that has died must not keep us from the others.
		if b, err := box.Open(l.dir.boxSocket(name)); err == nil {
			l.boxes[name] = b
		} else if !errors.Is(err, box.ErrGone) {
			return err
		}
	}
	l.client, err = client.New(l.dir.clientConfig(l.record.Hosts))
	return err
}

// Name is the lab's name.
func (l *Lab) Name() string { return l.dir.name() }

// Dir is the lab's folder. In it, hosts/NAME holds a host's agent.log and all
// its other files.
func (l *Lab) Dir() string { return string(l.dir) }

// Routers lists the nodes that are routers.
func (l *Lab) Routers() []string { return slices.Clone(l.record.Routers) }

// PlainNodes lists the nodes that are neither routers nor bridges.
func (l *Lab) PlainNodes() []string { return slices.Clone(l.record.Plain) }

// Client talks to the lab's agents until the lab is closed.
func (l *Lab) Client() *client.Client { return l.client }

// Close releases the handle. A lab that this handle brought up without Detach
// ends, though its folder stays until Down.
func (l *Lab) Close() error {
	var errs []error
	for _, b := range l.boxes {
		errs = append(errs, b.Close())
	}
	if l.client != nil {
		errs = append(errs, l.client.Close())
	}
	if l.keeper != nil {
		errs = append(errs, l.keeper.Close())
	}
	if l.leash != nil {
		_ = l.leash.Close() // It is closed already if the lab has ended.
	}
	return errors.Join(errs...)
}

// Down ends the lab, removes its files and releases the handle.
func (l *Lab) Down() error {
	if err := errors.Join(l.keeper.Destroy(), l.Close()); err != nil {
		return fmt.Errorf("cannot take lab %s down: %w", l.Name(), err)
	}
	return l.dir.removeIfEnded()
}

// Down takes a lab down and returns its name, which may be left empty if there
// is just one. It also removes what labs that crashed have left, even when the
// error is ErrNoLab.
func Down(name string) (string, error) {
	dirs, err := folders()
	for _, dir := range dirs {
		err = errors.Join(err, dir.removeIfEnded())
	}
	if err != nil {
		return "", err
	}
	dir, err := find(name)
	if err != nil {
		return "", err
	}
	keeper, err := box.Open(dir.keeperSocket())
	if err != nil {
		return "", fmt.Errorf("cannot take lab %s down: %w", dir.name(), err)
	}
	return dir.name(), (&Lab{dir: dir, keeper: keeper}).Down()
}

// box finds a host or plain node whose name is among known.
func (l *Lab) box(what, name string, known ...[]string) (*box.Box, error) {
	if names := slices.Concat(known...); !slices.Contains(names, name) {
		return nil, fmt.Errorf("lab %s has no %s %q%s", l.Name(), what, name, suggest.OrList(name, names))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.boxes[name] == nil {
		return nil, fmt.Errorf("%s is not running; unless it was powered off, see %s", name, l.dir.boxLog(name))
	}
	return l.boxes[name], nil
}

func names(dirs []folder) string {
	var all []string
	for _, dir := range dirs {
		all = append(all, dir.name())
	}
	return strings.Join(all, ", ")
}
