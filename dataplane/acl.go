package dataplane

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// MaxACLRules is the length of the longest ACL that a port can have.
const MaxACLRules = 256

// An ACLRule applies to the packets that match all its selectors, and a zero
// selector matches every packet. The first rule that applies decides, and a
// packet that none applies to is permitted, as are ARP and neighbour discovery.
//
// A fragment other than the first has no ports. It matches the ports of a rule
// that permits, and not those of a rule that denies.
type ACLRule struct {
	Deny     bool
	From, To netip.Prefix
	// Protocol is an IP protocol number.
	Protocol uint8
	// These need Protocol to be TCP, UDP or SCTP.
	FromPorts, ToPorts PortRange
}

// A PortRange is the transport ports from First to Last, both included.
type PortRange struct{ First, Last uint16 }

// ACLCounters count the packets that a rule has decided.
type ACLCounters struct{ Packets, Bytes uint64 }

// Validate says why the rule could never match, if that is so.
func (r ACLRule) Validate() error {
	if r.From.IsValid() && r.To.IsValid() && r.From.Addr().Is4() != r.To.Addr().Is4() {
		return fmt.Errorf("%s and %s are of different IP versions", r.From, r.To)
	}
	for _, ports := range []PortRange{r.FromPorts, r.ToPorts} {
		switch {
		case ports == PortRange{}:
		case ports.First > ports.Last:
			return fmt.Errorf("the port range %d-%d is backwards", ports.First, ports.Last)
		case r.Protocol != unix.IPPROTO_TCP && r.Protocol != unix.IPPROTO_UDP && r.Protocol != unix.IPPROTO_SCTP:
			return errors.New("ports need the protocol to be tcp, udp or sctp")
		}
	}
	return nil
}
