package nftables

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// From linux/netfilter/nfnetlink_conntrack.h.
const (
	newConnection     = unix.NFNL_SUBSYS_CTNETLINK << 8
	getConnections    = newConnection + 1
	deleteConnections = newConnection + 2

	ctOriginal, ctReply, ctStatus, ctProtocolInfo, ctSourceNAT = 1, 2, 3, 4, 6
	ctTimeout, ctMark, ctDestinationNAT, ctZone, ctLabels      = 7, 8, 13, 18, 22

	// In a tuple, in its addresses, and in its ports.
	tupleAddresses, tuplePorts                    = 1, 2
	source4, destination4, source6, destination6  = 1, 2, 3, 4
	sourcePort, destinationPort, icmpID, icmpv6ID = 2, 3, 4, 7

	statusExpected, statusSourceNAT, statusDestinationNAT, statusDying = 1 << 0, 1 << 4, 1 << 5, 1 << 9
)

func (rules Ruleset) tracksConnections() bool {
	return slices.ContainsFunc(rules, func(r Request) bool {
		if r.Type == unix.NFT_MSG_NEWRULE {
			for name := range expressions(r.attr(unix.NFTA_RULE_EXPRESSIONS)) {
				if name == "ct" || name == "nat" || name == "masq" || name == "redir" {
					return true
				}
			}
		}
		return false
	})
}

// WithConnections adds the connections that the rules are tracking now.
func (rules Ruleset) WithConnections(conn *rtnl.Conn) (Ruleset, error) {
	if !rules.tracksConnections() {
		return rules, nil
	}
	err := conn.Dump(getConnections, make([]byte, headerSize), func(m rtnl.Message) error {
		if len(m.Body) < headerSize {
			return rtnl.ErrMalformed
		}
		if number(rtnl.Find(m.Body[headerSize:], ctStatus))&statusDying == 0 {
			rules = append(rules, connection(m.Body))
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list tracked connections: %w", err)
	}
	return rules, nil
}

func nest(b []byte, typ uint16, attrs []byte) []byte {
	return rtnl.AppendAttr(b, typ|unix.NLA_F_NESTED, attrs)
}

// connection turns what the kernel says of one into the request that makes it.
// The kernel must be given it untranslated, and be told to translate it.
func connection(dumped []byte) Request {
	attrs := dumped[headerSize:]
	original, reply, status := rtnl.Find(attrs, ctOriginal), rtnl.Find(attrs, ctReply), number(rtnl.Find(attrs, ctStatus))
	body := nest([]byte{dumped[0], 0, 0, 0}, ctOriginal, original)
	body = nest(body, ctReply, untranslated(reply, original))
	body = rtnl.AppendAttr(body, ctStatus, binary.BigEndian.AppendUint32(nil, status&^statusExpected))
	if status&statusSourceNAT != 0 {
		body = nest(body, ctSourceNAT, translation(reply, destination4, destination6, destinationPort))
	}
	if status&statusDestinationNAT != 0 {
		body = nest(body, ctDestinationNAT, translation(reply, source4, source6, sourcePort))
	}
	for t, v := range rtnl.Attrs(attrs) {
		switch t {
		case ctTimeout, ctMark, ctZone, ctLabels:
			body = rtnl.AppendAttr(body, t, v)
		case ctProtocolInfo:
			body = nest(body, t, lenientTCP(v))
		}
	}
	return Request{newConnection, body}
}

// untranslated is the reply's tuple as it would be without NAT.
func untranslated(reply, original []byte) (tuple []byte) {
	counterparts := map[uint16]map[uint16]uint16{
		tupleAddresses: {source4: destination4, destination4: source4, source6: destination6, destination6: source6},
		tuplePorts:     {sourcePort: destinationPort, destinationPort: sourcePort, icmpID: icmpID, icmpv6ID: icmpv6ID},
	}
	for part, fields := range rtnl.Attrs(reply) {
		if counterparts[part] == nil {
			tuple = rtnl.AppendAttr(tuple, part, fields)
			continue
		}
		var mirrored []byte
		for t, v := range rtnl.Attrs(fields) {
			if other, found := counterparts[part][t]; found {
				v = rtnl.Find(rtnl.Find(original, part), other)
			}
			mirrored = rtnl.AppendAttr(mirrored, t, v)
		}
		tuple = nest(tuple, part, mirrored)
	}
	return tuple
}

// translation is a range of NAT that holds just one end of a tuple.
func translation(tuple []byte, address4, address6, port uint16) (nat []byte) {
	const least4, ports, least6, leastPort = 1, 3, 4, 1
	if address := rtnl.Find(rtnl.Find(tuple, tupleAddresses), address4); address != nil {
		nat = rtnl.AppendAttr(nat, least4, address)
	} else {
		nat = rtnl.AppendAttr(nat, least6, rtnl.Find(rtnl.Find(tuple, tupleAddresses), address6))
	}
	for t, v := range rtnl.Attrs(rtnl.Find(tuple, tuplePorts)) {
		if t == port || t == icmpID || t == icmpv6ID {
			nat = nest(nat, ports, rtnl.AppendAttr(nil, leastPort, v))
		}
	}
	return nat
}

// lenientTCP turns off the check of sequence numbers, which the kernel does not
// tell. It does the same for a connection that it first sees in the middle.
func lenientTCP(info []byte) (out []byte) {
	const tcp, originalFlags, replyFlags, liberal, settable = 1, 4, 5, 0x08, 0x0f
	for protocol, fields := range rtnl.Attrs(info) {
		var changed []byte
		for t, v := range rtnl.Attrs(fields) {
			if protocol == tcp && (t == originalFlags || t == replyFlags) && len(v) > 0 {
				v = []byte{v[0] | liberal, settable}
			}
			changed = rtnl.AppendAttr(changed, t, v)
		}
		out = nest(out, protocol, changed)
	}
	return out
}

// writeConnections replaces those that the namespace is tracking.
func (rules Ruleset) writeConnections(conn *rtnl.Conn) error {
	if !rules.tracksConnections() {
		return nil
	}
	conn.OnError = func(e *rtnl.Error) error {
		if e.Errno == unix.EEXIST { // a dump may list one twice
			return nil
		}
		return fmt.Errorf("a tracked connection: %w", e)
	}
	defer func() { conn.OnError = nil }()
	conn.Queue(deleteConnections, 0, make([]byte, headerSize))
	for _, r := range rules {
		if r.Type == newConnection {
			conn.Queue(newConnection, unix.NLM_F_CREATE|unix.NLM_F_EXCL, r.Body)
		}
	}
	return conn.Flush()
}
