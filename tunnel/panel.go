package tunnel

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// Panel is the patch panel of one network namespace.
type Panel struct {
	ns       netns.NsHandle
	address  netip.Addr
	underlay int // ifindex
	mill     int // ifindex of the end that frames go into
	bpf      bpfObjects
	slots    []bpfSlot // shared with the programs
	injector *injector

	// admin is held while links are made, changed or removed, which is slow.
	// It guards the slots' kind, undo, segment, nic and next.
	admin sync.Mutex

	// mu is taken after admin and never held for long, so that one router's
	// freeze does not wait for another's cleanup.
	mu      sync.Mutex
	closed  bool
	jacks   map[string]*Jack
	senders map[bpfSender]mark
}

// Open sets up the panel in ns, or adopts the one there without disturbing its
// frames. GRE is sent from and received at underlay, an IPv4 address of an
// Ethernet device in ns. The caller keeps ns.
func Open(ns netns.NsHandle, underlay netip.Addr) (*Panel, error) {
	if !isHostAddress(underlay) {
		return nil, fmt.Errorf("cannot open the patch panel: underlay address %v is not a unicast IPv4 address", underlay)
	}
	fd, err := unix.FcntlInt(uintptr(ns), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open the patch panel: network namespace: %w", err)
	}
	p := &Panel{
		ns:      netns.NsHandle(fd),
		address: underlay,
		jacks:   map[string]*Jack{},
		senders: map[bpfSender]mark{},
	}
	if err := rtnl.In(p.ns, p.open); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the patch panel: %w", err), p.Close())
	}
	return p, nil
}

func (p *Panel) open() error {
	underlay, err := underlayDevice(p.address)
	if err != nil {
		return err
	}
	p.underlay = underlay.Attrs().Index

	in, out, err := ensureMill()
	if err != nil {
		return err
	}
	p.mill = in.Attrs().Index
	if err := p.load(out); err != nil {
		return err
	}
	if p.injector, err = newInjector(p.mill, markerBuffer); err != nil {
		return err
	}
	if err := p.adopt(); err != nil {
		return err
	}
	if p.findSlot(kindUnderlay, p.underlay) == 0 {
		_, err = p.borrow(underlay, kindUnderlay, "")
	}
	return err
}

// Close lets go of the panel, which goes on forwarding. Later calls on the
// panel and its jacks fail with [fs.ErrClosed].
func (p *Panel) Close() error {
	p.admin.Lock()
	defer p.admin.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	err := errors.Join(p.bpf.Close(), p.ns.Close())
	if p.injector != nil {
		err = errors.Join(err, p.injector.close())
	}
	return err
}

// Jack finds a jack or cable by its label.
func (p *Panel) Jack(label string) (*Jack, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	j, ok := p.jacks[label]
	return j, ok
}

// Jacks lists the jacks and cables whose labels start with prefix, by label.
func (p *Panel) Jacks(prefix string) []*Jack {
	p.mu.Lock()
	defer p.mu.Unlock()
	var jacks []*Jack
	for _, label := range slices.Sorted(maps.Keys(p.jacks)) {
		if strings.HasPrefix(label, prefix) {
			jacks = append(jacks, p.jacks[label])
		}
	}
	return jacks
}

// administer runs f in the panel's namespace, with p.admin held.
func (p *Panel) administer(f func() error) error {
	p.admin.Lock()
	defer p.admin.Unlock()
	if p.closed {
		return fs.ErrClosed
	}
	return rtnl.In(p.ns, f)
}

// locked runs f with p.mu held.
func (p *Panel) locked(f func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return fs.ErrClosed
	}
	return f()
}
