package core

import (
	"fmt"
	"math"
	"net"
	"net/netip"

	"github.com/vroom-net/vroom/dataplane"
)

// A Selector is struct selector of acl.h.
type Selector struct{ From, FromMask, To, ToMask [16]byte }

// NewSelector matches every address where a prefix is the zero Prefix.
func NewSelector(from, to netip.Prefix) (s Selector) {
	if from.IsValid() {
		s.From = Words(from.Addr())
		copy(s.FromMask[:], net.CIDRMask(from.Bits(), 128))
	}
	if to.IsValid() {
		s.To = Words(to.Addr())
		copy(s.ToMask[:], net.CIDRMask(to.Bits(), 128))
	}
	return s
}

// Words is an address as struct packet has it, with IPv4 at the front.
func Words(a netip.Addr) (words [16]byte) {
	if a.Is4() {
		*(*[4]byte)(words[:]) = a.As4()
		return words
	}
	return a.As16()
}

// aclEntry is struct acl_rule of acl.h.
type aclEntry struct {
	Selector
	FromPorts, ToPorts dataplane.PortRange
	Family             dataplane.Family
	Protocol           uint8
	HasPorts, Deny     bool
}

func newACLEntry(rule dataplane.ACLRule) aclEntry {
	e := aclEntry{
		Selector: NewSelector(rule.From, rule.To), FromPorts: rule.FromPorts, ToPorts: rule.ToPorts,
		Protocol: rule.Protocol, Deny: rule.Deny,
	}
	for _, prefix := range []netip.Prefix{rule.From, rule.To} {
		if prefix.IsValid() {
			e.Family = FamilyOf(prefix.Addr())
		}
	}
	for _, ports := range []*dataplane.PortRange{&e.FromPorts, &e.ToPorts} {
		if *ports == (dataplane.PortRange{}) {
			ports.Last = math.MaxUint16
		} else {
			e.HasPorts = true
		}
	}
	return e
}

func countACLRules(ports []Port) (n uint32) {
	for _, port := range ports {
		n += uint32(len(port.ACL))
	}
	return n
}

func (p *plane) writeACLs() error {
	for _, port := range p.ports {
		for i, rule := range port.ACL {
			if err := p.objects.Maps["acl_rules"].Put(port.aclStart+uint32(i), newACLEntry(rule)); err != nil {
				return fmt.Errorf("write the ACL of port %s: %w", port.Name, err)
			}
		}
	}
	return nil
}
