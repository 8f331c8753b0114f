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
	"time"

	"github.com/vishvananda/netns"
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

// StandIn watches one router. Its methods may be called concurrently.
type StandIn struct {
	process *process
}

// Listen starts to watch ports, which are interfaces in ns. BGP hold times are
// known only for sessions that open after this. If the caller dies, the
// stand-in ends too, but not before a deadline that it has been given.
func Listen(ns netns.NsHandle, ports []Port) (*StandIn, error) {
	p, err := startProcess(ns)
	if err != nil {
		return nil, fmt.Errorf("cannot start the stand-in: %w", err)
	}
	if _, err := p.call(request{Op: opListen, Ports: ports}); err != nil {
		p.close()
		return nil, fmt.Errorf("cannot start the stand-in: %w", err)
	}
	return &StandIn{p}, nil
}

// Close ends the stand-in for good.
func (s *StandIn) Close() error {
	s.process.close()
	return nil
}

// SetAddresses replaces a port's addresses.
func (s *StandIn) SetAddresses(port string, addresses []netip.Addr) error {
	_, err := s.process.call(request{Op: opSetAddresses, Ports: []Port{{Name: port, Addresses: addresses}}})
	return err
}

// Timers lists the timers in force, tightest first.
func (s *StandIn) Timers() ([]Timer, error) {
	r, err := s.process.call(request{Op: opTimers})
	slices.SortFunc(r.Timers, compareTimers)
	return slices.Compact(r.Timers), err
}

// Start has the stand-in speak whenever the router is late to, until the
// deadline at the latest. It may be called well before the daemons stop.
// Starting again moves the deadline.
func (s *StandIn) Start(deadline time.Time) error {
	_, err := s.process.call(request{Op: opStart, Deadline: monotonic() + time.Until(deadline)})
	return err
}

// Finish is for when the daemons run again. Each flow now goes back to the
// router with its next packet. Finish waits for those that cannot safely be
// left, or for the deadline or the end of ctx, and then does what Stop does.
func (s *StandIn) Finish(ctx context.Context) (Stats, error) {
	for {
		r, err := s.process.call(request{Op: opThaw})
		if err != nil {
			return Stats{}, err
		}
		if !r.Needed {
			return s.Stop()
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			stats, err := s.Stop()
			return stats, errors.Join(err, fmt.Errorf("the stand-in stopped before the router spoke again: %w", ctx.Err()))
		}
	}
}

// Stop silences the stand-in, which goes on listening. The error tells how it
// fell short, if it did; it has stopped all the same.
func (s *StandIn) Stop() (Stats, error) {
	r, err := s.process.call(request{Op: opStop})
	return r.Stats, errors.Join(err, s.process.priority)
}

// Export returns what the stand-in has learnt, for Import on another host or
// after a restart. It holds any passwords that the router sends in the clear.
func (s *StandIn) Export() ([]byte, error) {
	r, err := s.process.call(request{Op: opExport})
	return r.State, err
}

// Import adds the flows in an Export, except those that the stand-in has seen
// for itself, and those of ports that it does not have.
func (s *StandIn) Import(state []byte) error {
	if _, err := s.process.call(request{Op: opImport, State: state}); err != nil {
		return fmt.Errorf("cannot import the stand-in's state: %w", err)
	}
	return nil
}
