// Package standin speaks for a router while its daemons are frozen.
//
// It listens on the router's control jacks for as long as the router is on the
// host, and so knows the timers in force and the last hello of each flow. Once
// started it fills the router's silences with those hellos and answers ARP and
// ND, up to a hard deadline. It acknowledges nothing, and says nothing about
// the router that the router has not said.
package standin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// Port is one of the router's ports.
type Port struct {
	Name string
	// Index is that of an interface on which frames for the control plane come
	// in and frames from it go out: the port's control jack.
	Index int
	MAC   net.HardwareAddr
	// Addresses are those to answer ARP and ND for, link-local ones included.
	Addresses []netip.Addr
}

// Stats is what the stand-in did between Start and Stop.
type Stats struct {
	Sent     int  // hellos and BFD control packets
	Answered int  // ARP, ND, BFD polls and BFD echoes
	Expired  bool // the deadline came while it was still speaking for a flow
}

// StandIn watches one router.
type StandIn struct {
	done chan struct{} // closed when the thread has ended

	mu       sync.Mutex
	table    *table
	wakeFD   int // an eventfd that interrupts the thread; -1 once closed
	closing  bool
	priority error // why the thread's priority is not raised
	failure  error // the first thing to go wrong since Start
}

// Listen starts to watch ports, which are interfaces in ns. BGP hold times are
// known only for sessions that open after this.
func Listen(ns netns.NsHandle, ports []Port) (*StandIn, error) {
	t, err := newTable(ports)
	if err != nil {
		return nil, fmt.Errorf("cannot start the stand-in: %w", err)
	}
	s := &StandIn{table: t, done: make(chan struct{})}
	if s.wakeFD, err = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC); err != nil {
		return nil, fmt.Errorf("cannot start the stand-in: %w", err)
	}
	err = rtnl.In(ns, func() (err error) {
		for _, p := range t.ports {
			if p.socket, err = openSocket(p.Index); err != nil {
				return fmt.Errorf("cannot start the stand-in on %s: %w", p.Name, err)
			}
		}
		return nil
	})
	if err != nil {
		return nil, errors.Join(err, s.closeDescriptors())
	}
	ready := make(chan struct{})
	go s.run(ready)
	<-ready
	return s, nil
}

// Close stops the stand-in for good. What it has learnt can still be read.
func (s *StandIn) Close() error {
	s.mu.Lock()
	again := s.closing
	s.closing = true
	s.wake()
	s.mu.Unlock()
	<-s.done
	if again {
		return nil
	}
	return s.closeDescriptors()
}

// closeDescriptors closes the sockets together, as each waits for the kernel.
func (s *StandIn) closeDescriptors() error {
	s.mu.Lock()
	errs := make([]error, len(s.table.ports), len(s.table.ports)+1)
	errs = append(errs, unix.Close(s.wakeFD))
	s.wakeFD = -1
	s.mu.Unlock()

	var closers sync.WaitGroup
	for i, p := range s.table.ports {
		if p.socket >= 0 {
			closers.Go(func() { errs[i] = unix.Close(p.socket) })
		}
	}
	closers.Wait()
	return errors.Join(errs...)
}

// SetAddresses replaces a port's addresses.
func (s *StandIn) SetAddresses(name string, addresses []netip.Addr) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.table.port(name)
	if p == nil {
		return fmt.Errorf("the stand-in does not watch a port %s", name)
	}
	p.setAddresses(addresses)
	return nil
}

// Timers lists the timers in force, tightest first.
func (s *StandIn) Timers() []Timer {
	s.mu.Lock()
	timers := s.table.timers(time.Now())
	s.mu.Unlock()
	slices.SortFunc(timers, compareTimers)
	return slices.Compact(timers)
}

// Start has the stand-in speak whenever the router is late to, until the
// deadline at the latest. It returns at once, and may be called well before
// the daemons stop. Starting again moves the deadline.
func (s *StandIn) Start(deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.start(time.Now(), deadline)
	s.wake()
}

// Finish is for when the daemons run again. Each flow now goes back to the
// router with its next packet. Finish waits for those that cannot safely be
// left, or for the deadline or the end of ctx, and then does what Stop does.
func (s *StandIn) Finish(ctx context.Context) (Stats, error) {
	s.mu.Lock()
	s.table.thawed = true
	s.mu.Unlock()

	tick := time.NewTicker(2 * time.Millisecond)
	defer tick.Stop()
	for s.needed() {
		select {
		case <-tick.C:
		case <-s.done:
			return s.Stop()
		case <-ctx.Done():
			stats, err := s.Stop()
			return stats, errors.Join(err, fmt.Errorf("the stand-in stopped before the router spoke again: %w", ctx.Err()))
		}
	}
	return s.Stop()
}

func (s *StandIn) needed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.needed(time.Now())
}

// Stop silences the stand-in, which goes on listening. The error tells how it
// fell short, if it did; it has stopped all the same.
func (s *StandIn) Stop() (Stats, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := errors.Join(s.priority, s.failure)
	s.failure = nil
	return s.table.stop(time.Now()), err
}
