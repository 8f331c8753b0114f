package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A detour is something in the namespace that has a say about forwarded packets,
// and that a data plane would bypass. While there is one, a data plane hands the
// namespace every packet.

var detoursKey = objectKey{kind: kindDetours}

// Caveats say, in a phrase each, where a data plane falls short of a namespace.
type Caveats struct {
	// Detours put all packets on the slow path.
	Detours []string
	// Unserved are interfaces that need frames for other MAC addresses than the
	// ports' own, which no link delivers.
	Unserved []string
}

// Caveats returns those that the mirror last found.
func (m *Mirror) Caveats() Caveats {
	if c := m.lookout.caveats.Load(); c != nil {
		return *c
	}
	return Caveats{}
}

func (o objects) caveats() *Caveats {
	c := &Caveats{}
	for phrase := range o[detoursKey].bodies() {
		c.Detours = append(c.Detours, string(phrase))
	}
	links := o.links()
	for _, l := range links {
		isMaster := slices.ContainsFunc(links, func(port link) bool { return port.Master == l.Index && port.Kind == kindOfPort })
		if l.Kind == "macvlan" || l.Kind == "macvtap" || isMaster && l.Kind != kindOfVRF {
			c.Unserved = append(c.Unserved, l.Kind+" "+l.Name)
		}
	}
	return c
}

func (n *namespace) readDetours(o objects) error {
	s, err := newSurvey(n)
	if err != nil {
		return err
	}
	rules, err := n.ruleset()
	s.masters()
	s.programs()
	err = errors.Join(err, s.reversePaths(), s.qdiscs(), s.ipsecPolicies(), rtnl.In(n.handle, s.legacyTables))
	var list []byte
	for _, phrase := range slices.Sorted(slices.Values(append(s.found, rules.transit...))) {
		list = appendRecord(list, func(b []byte) []byte { return append(b, phrase...) })
	}
	o.set(detoursKey, records(list))
	return err
}

// masters finds the ports that are part of a bridge or a bond.
func (s *survey) masters() {
	for _, l := range s.links {
		if master, found := s.links[l.Master]; found && l.Kind == kindOfPort && master.Kind != kindOfVRF {
			s.add("%s in %s %s", l.Name, master.Kind, master.Name)
		}
	}
}

func (s *survey) programs() {
	for _, l := range s.links {
		if l.XDP {
			s.add("an XDP program on %s", l.Name)
		}
	}
}

func (s *survey) reversePaths() error {
	const attrIndex, attrFilter, allInterfaces = 1, 3, 1<<32 - 1
	confs, err := s.kernel.List(unix.RTM_GETNETCONF, []byte{unix.AF_INET, 0, 0, 0})
	for _, b := range confs {
		if len(b) <= 4 || rtnl.Find(b[4:], attrFilter).Uint32() == 0 {
			continue
		}
		if index := rtnl.Find(b[4:], attrIndex).Uint32(); index == allInterfaces {
			s.add("rp_filter on all interfaces")
		} else if l := s.links[index]; l.Kind == kindOfPort {
			s.add("rp_filter on %s", l.Name)
		}
	}
	return err
}

// A lookout notices the detours that rtnetlink does not announce.
type lookout struct {
	bells []*rtnl.Bell
	// rung and recount are requests to the mirror, which meets them at a mark.
	rung, recount atomic.Bool
	caveats       atomic.Pointer[Caveats]
}

func (l *lookout) open(n *namespace) error {
	const xfrmPolicies = 4
	for protocol, group := range map[int]int{unix.NETLINK_NETFILTER: unix.NFNLGRP_NFTABLES, unix.NETLINK_XFRM: xfrmPolicies} {
		switch bell, err := rtnl.NewBell(n.handle, protocol, group); {
		case err == nil:
			l.bells = append(l.bells, bell)
		case !errors.Is(err, unix.EPROTONOSUPPORT):
			l.close()
			return err
		}
	}
	return nil
}

func (l *lookout) close() {
	for _, bell := range l.bells {
		_ = bell.Close()
	}
}

// lookOut runs until the mirror ends. Legacy iptables announce nothing at all,
// so it looks for them at intervals.
func (m *Mirror) lookOut(ctx context.Context, every time.Duration) error {
	ring := func() {
		m.lookout.rung.Store(true)
		_, _ = m.mark(nil) // it fails only once the mirror is closed
	}
	var listeners sync.WaitGroup
	defer listeners.Wait()
	defer m.lookout.close()
	for _, bell := range m.lookout.bells {
		listeners.Go(func() {
			for bell.Wait() == nil {
				ring()
			}
		})
	}
	for known, tick := []string(nil), time.Tick(every); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		var s survey
		if err := rtnl.In(m.kernel.handle, s.legacyTables); err != nil {
			return fmt.Errorf("look for iptables: %w", err)
		}
		if !slices.Equal(s.found, known) {
			known = s.found
			ring()
		}
	}
}

// atMark makes a barrier cover nftables too, whose bell may not have rung yet.
func (m *Mirror) atMark() error {
	changed, err := m.kernel.checkRuleset(m.lookout.recount.Swap(false))
	if m.lookout.rung.Swap(false) || changed {
		m.stale |= partInterfaces
	}
	return err
}

// Recount makes the next barrier carry what packets change without any
// announcement: nftables' counters, quotas, dynamic sets and connections.
func (m *Mirror) Recount() { m.lookout.recount.Store(true) }
