package paper

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/bench/feeder"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// In the Abilene labs r5, in Chicago, moves between h5 and h12. Its links lead
// to r4 and r6, and as an edge router it peers with these:
var internalPeers = []string{"r1", "r6", "r8", "r10"}

const moverLoopback = "10.255.0.5"

// transit crosses r5 from coast to coast, and has a way round it.
var transit = path{a: pc(1), b: pc(6), rate: 1000}

// upAbilene starts a lab, and waits until it has settled. It moves r5 once, so
// that no measurement includes the copy of its image.
func (r *run) upAbilene(ctx context.Context, edge bool) error {
	name := "abilene"
	if edge {
		name = "abilene-edge"
	}
	if err := r.up(ctx, name, 0); err != nil {
		return err
	}
	r.mover, r.home, r.spare = "r5", "h5", "h12"
	if err := errors.Join(r.awaitTransit(ctx, true), r.reach(ctx, transit)); err != nil {
		return err
	}
	if _, err := r.readWitnesses(ctx, edge, true); err != nil {
		return err
	}
	_, err := r.migrate(ctx, nil, nil)
	return err
}

// readWitnesses reads the sessions of r5's neighbours, if asked once they have settled.
func (r *run) readWitnesses(ctx context.Context, edge, settled bool) (map[string]adjacency.Reading, error) {
	sessions := map[string]int{"r4": 3, "r6": 5}
	if edge {
		sessions = map[string]int{"r1": 6, "r4": 3, "r6": 6, "r8": 7, "r10": 6}
	}
	ctx, cancel := context.WithTimeout(ctx, feeder.Patience)
	defer cancel()
	readings := map[string]adjacency.Reading{}
	for node, count := range sessions {
		var err error
		if settled {
			readings[node], err = adjacency.Await(ctx, r.in(node), count)
		} else {
			readings[node], err = adjacency.Read(ctx, r.in(node))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", node, err)
		}
	}
	return readings, nil
}

// Heard is what r5's neighbours noticed of it.
type Heard struct {
	// Resets counts their sessions with it that did not stay up.
	Resets int
	// Updates counts the BGP UPDATEs that its internal peers got from it.
	Updates int
	// LSAs counts those that it sent, and Retransmissions those that they sent
	// it again, by their own count.
	LSAs, Retransmissions int
}

// witness does work while r5's neighbours watch. It also returns what passed on
// their links to it.
func (r *run) witness(ctx context.Context, edge bool, work func() error) (h Heard, _ []probe.Event, err error) {
	before, err := r.readWitnesses(ctx, edge, true)
	if err != nil {
		return h, nil, err
	}
	spec, err := r.spec(ctx, r.mover)
	if err != nil {
		return h, nil, err
	}
	events, err := r.capture(ctx, spec, work)
	if err != nil {
		return h, nil, err
	}
	own := addressesOf(spec)
	for _, e := range events {
		if slices.Contains(own, e.From.String()) && (e.Kind == probe.OSPFAdvertisement || e.Kind == probe.OSPFRetransmission) {
			h.LSAs++
		}
	}
	after, err := r.readWitnesses(ctx, edge, false)
	for node, reading := range after {
		for old, s := range reading.Pairs(before[node]) {
			if old == nil || !slices.Contains(own, old.Address) {
				continue
			}
			if s == nil || s.Changes != 0 {
				h.Resets++
			}
			if s != nil {
				h.Updates += s.Updates
				h.Retransmissions += max(s.Retransmissions, 0) // a new adjacency counts anew
			}
		}
	}
	return h, events, err
}

func addressesOf(spec *vroomv1.RouterSpec) []string {
	addresses := []string{moverLoopback}
	for _, port := range spec.GetPorts() {
		addresses = append(addresses, netip.MustParsePrefix(port.GetAddresses()[0]).Addr().String())
	}
	return addresses
}

// capture does work, and listens at the far ends of a router's pseudowires.
func (r *run) capture(ctx context.Context, spec *vroomv1.RouterSpec, work func() error) (events []probe.Event, err error) {
	var captures []*probe.Capture
	for _, port := range spec.GetPorts() {
		if far := port.GetPseudowire(); far != nil && err == nil {
			var c *probe.Capture
			if c, err = probe.StartCapture(func(f func() error) error { return r.lab.InNamespace(ctx, far.GetRouter(), f) }, far.GetPort()); err == nil {
				captures = append(captures, c)
			}
		}
	}
	if err == nil {
		err = work()
	}
	for _, c := range captures {
		frames, errStop := c.Stop()
		events, err = append(events, frames.Events()...), errors.Join(err, errStop)
	}
	return events, err
}

func (r *run) spec(ctx context.Context, router string) (*vroomv1.RouterSpec, error) {
	found, err := r.lab.Client().Router(ctx, router)
	return found.GetSpec(), err
}

// awaitTransit waits until both neighbours send the transit probes through r5,
// or until neither does.
func (r *run) awaitTransit(ctx context.Context, through bool) error {
	return await(ctx, func() error {
		for _, hop := range []struct{ router, port, to string }{{"r4", "eth2", transit.b.address}, {"r6", "eth1", transit.a.address}} {
			port, err := r.wayTo(ctx, hop.router, hop.to)
			if err != nil {
				return err
			}
			if (port == hop.port) != through {
				return fmt.Errorf("%s sends to %s by %s", hop.router, hop.to, port)
			}
		}
		return nil
	})
}

// wayTo names the port by which a router sends to an address.
func (r *run) wayTo(ctx context.Context, router, address string) (port string, err error) {
	err = r.lab.InNamespace(ctx, router, func() error {
		routes, err := netlink.RouteGet(net.ParseIP(address))
		if err != nil {
			return fmt.Errorf("the route of %s to %s: %w", router, address, err)
		}
		link, err := netlink.LinkByIndex(routes[0].LinkIndex)
		if err == nil {
			port = link.Attrs().Name
		}
		return err
	})
	return port, err
}

// awaitPeers waits until r5's internal peers forward by its prefixes.
func (r *run) awaitPeers(ctx context.Context, prefixes []netip.Prefix) error {
	for _, peer := range internalPeers {
		if _, err := feeder.Await(ctx, r.lab, peer, r.session, prefixes); err != nil {
			return err
		}
	}
	return nil
}
