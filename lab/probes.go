package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vroom-net/vroom/internal/probe"
)

const probeRate = 1000

// Probes are numbered UDP packets that flow both ways between two nodes.
type Probes struct {
	l     *Lab
	ends  [2]probe.Endpoint
	flows []*probe.Flow

	once    sync.Once
	results []probe.FlowResult
	err     error
}

// Count is what became of the probes of both ways together.
type Count struct {
	// Lost includes those that arrived damaged.
	Sent, Lost, Duplicated int
}

// Probe waits until packets get from a to b and back, and then sends 1,000 a
// second each way until it is stopped, the test ends, or 15 minutes have passed.
//
// Each of a and b is an IPv4 or IPv6 address that a plain node has, or the name
// of such a node. A name stands for the node's first address of the other's
// family, with IPv4 preferred.
func (l *Lab) Probe(a, b string) *Probes {
	l.t.Helper()
	ctx, cancel := l.context()
	defer cancel()
	from, err := l.endpoints(ctx, a)
	l.must(err)
	to, err := l.endpoints(ctx, b)
	l.must(err)
	p := &Probes{l: l}
	if !p.pair(from, to) {
		l.t.Fatalf("cannot probe between %s and %s: they have no addresses of the same family", a, b)
	}
	l.must(probe.Reach(ctx, p.ends[0], p.ends[1]))
	l.t.Cleanup(p.stop)
	for i, end := range p.ends {
		flow, err := probe.StartFlow(probe.FlowSpec{From: end, To: p.ends[1-i], Rate: probeRate})
		l.must(err)
		p.flows = append(p.flows, flow)
	}
	// What the test does next must fall between probes.
	for _, flow := range p.flows {
		for flow.Sent() == 0 {
			time.Sleep(time.Millisecond)
		}
	}
	return p
}

func (p *Probes) pair(from, to []probe.Endpoint) bool {
	for _, a := range from {
		for _, b := range to {
			if a.Addr.Is4() == b.Addr.Is4() {
				p.ends = [2]probe.Endpoint{a, b}
				return true
			}
		}
	}
	return false
}

// Stop ends the probes, waits for those under way, and counts. If it is called
// again, it returns the same.
func (p *Probes) Stop() Count {
	p.l.t.Helper()
	p.stop()
	p.l.must(p.err)
	var c Count
	for _, r := range p.results {
		if r.Duration >= probe.MaxDuration-time.Second {
			p.l.t.Fatalf("the probes ended by themselves after %v, and have missed what came later", probe.MaxDuration)
		}
		c.Sent, c.Lost, c.Duplicated = c.Sent+int(r.Sent), c.Lost+int(r.Lost+r.Overflowed), c.Duplicated+int(r.Duplicated)
	}
	return c
}

// AssertNoLoss stops the probes, and marks the test as failed unless each of
// them arrived exactly once. It logs how many did, and when any went missing.
func (p *Probes) AssertNoLoss() {
	p.l.t.Helper()
	p.Stop()
	for i, r := range p.results {
		report := p.l.t.Logf
		if !r.Whole() {
			report = p.l.t.Errorf
		}
		report("probes from %s to %s: %v", p.ends[i].Addr, p.ends[1-i].Addr, r)
	}
}

func (p *Probes) stop() {
	p.once.Do(func() {
		// Damage from what the test did last must have time to show.
		time.Sleep(100 * time.Millisecond)
		p.results = make([]probe.FlowResult, len(p.flows))
		errs := make([]error, len(p.flows))
		var group sync.WaitGroup
		for i, flow := range p.flows {
			group.Go(func() { p.results[i], errs[i] = flow.Stop() })
		}
		group.Wait()
		p.err = errors.Join(errs...)
	})
}

// endpoints lists what a name or an address can stand for, IPv4 first.
func (l *Lab) endpoints(ctx context.Context, nameOrAddress string) (found []probe.Endpoint, err error) {
	wanted, _ := netip.ParseAddr(nameOrAddress) // If it is not one, it matches none.
	var holders []string
	for _, node := range l.lab.PlainNodes() {
		in := func(f func() error) error { return l.lab.InNamespace(ctx, node, f) }
		addresses, err := addressesIn(in)
		if err != nil {
			return nil, err
		}
		if slices.Contains(addresses, wanted) {
			addresses = []netip.Addr{wanted}
		} else if node != nameOrAddress {
			continue
		}
		holders = append(holders, node)
		for _, address := range addresses {
			found = append(found, probe.Endpoint{In: in, Addr: address})
		}
	}
	switch {
	case len(holders) == 0:
		return nil, fmt.Errorf("cannot probe from %s: it is not the name or an address of one of the plain nodes %v", nameOrAddress, l.lab.PlainNodes())
	case len(holders) > 1:
		return nil, fmt.Errorf("cannot probe from %s: all of %v have that address", nameOrAddress, holders)
	case len(found) == 0:
		return nil, fmt.Errorf("cannot probe from %s: it has no address", nameOrAddress)
	}
	slices.SortStableFunc(found, func(a, b probe.Endpoint) int { return a.Addr.BitLen() - b.Addr.BitLen() })
	return found, nil
}

func addressesIn(namespace probe.Namespace) (global []netip.Addr, err error) {
	err = namespace(func() error {
		all, err := net.InterfaceAddrs()
		for _, a := range all {
			if prefix, _ := netip.ParsePrefix(a.String()); prefix.Addr().IsGlobalUnicast() {
				global = append(global, prefix.Addr())
			}
		}
		return err
	})
	return global, err
}
