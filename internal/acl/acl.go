// Package acl turns an ACL as an operator writes it into the API's form, and
// that into a data plane's.
package acl

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Text is a rule in a YAML file.
type Text struct {
	Action    string `yaml:"action"`
	From      string `yaml:"from"`
	To        string `yaml:"to"`
	Protocol  string `yaml:"protocol"`
	FromPorts string `yaml:"from_ports"`
	ToPorts   string `yaml:"to_ports"`
}

var protocols = map[string]uint32{
	"": 0, "icmp": unix.IPPROTO_ICMP, "tcp": unix.IPPROTO_TCP, "udp": unix.IPPROTO_UDP, "gre": unix.IPPROTO_GRE,
	"esp": unix.IPPROTO_ESP, "icmpv6": unix.IPPROTO_ICMPV6, "ospf": 89, "vrrp": 112, "sctp": unix.IPPROTO_SCTP,
}

// Parse returns a rule that Compile accepts.
func (t Text) Parse() (*vroomv1.AclRule, error) {
	if t.Action != "permit" && t.Action != "deny" {
		return nil, fmt.Errorf("the action is %q; write permit or deny", t.Action)
	}
	protocol, known := protocols[strings.ToLower(t.Protocol)]
	if !known {
		n, err := strconv.ParseUint(t.Protocol, 10, 8)
		if err != nil || n == 0 {
			return nil, fmt.Errorf("unknown protocol %q; write tcp, udp, sctp, icmp, icmpv6, gre, esp, ospf, vrrp or a number from 1 to 255", t.Protocol)
		}
		protocol = uint32(n)
	}
	rule := &vroomv1.AclRule{Deny: t.Action == "deny", From: t.From, To: t.To, Protocol: protocol}
	var fromErr, toErr error
	rule.FromPorts, fromErr = parsePorts(t.FromPorts)
	rule.ToPorts, toErr = parsePorts(t.ToPorts)
	_, err := compile(rule)
	return rule, cmp.Or(fromErr, toErr, err)
}

func parsePorts(text string) (*vroomv1.PortRange, error) {
	if text == "" {
		return nil, nil
	}
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil {
		return nil, fmt.Errorf("%q is not a port or a range of them, such as 179 or 1024-65535", text)
	}
	return &vroomv1.PortRange{First: uint32(first), Last: uint32(last)}, nil
}

// Describe is a rule in a line, such as "deny tcp from 192.0.2.0/24 to any port 22".
func Describe(rule *vroomv1.AclRule) string {
	action, protocol := "permit", strconv.Itoa(int(rule.GetProtocol()))
	if rule.GetDeny() {
		action = "deny"
	}
	for name, number := range protocols {
		if number == rule.GetProtocol() {
			protocol = cmp.Or(name, "ip")
		}
	}
	end := func(prefix string, ports *vroomv1.PortRange) string {
		switch prefix = cmp.Or(prefix, "any"); {
		case ports == nil:
			return prefix
		case ports.GetFirst() == ports.GetLast():
			return fmt.Sprintf("%s port %d", prefix, ports.GetFirst())
		}
		return fmt.Sprintf("%s ports %d-%d", prefix, ports.GetFirst(), ports.GetLast())
	}
	return fmt.Sprintf("%s %s from %s to %s", action, protocol, end(rule.GetFrom(), rule.GetFromPorts()), end(rule.GetTo(), rule.GetToPorts()))
}

// Compile checks a port's ACL.
func Compile(rules []*vroomv1.AclRule) (compiled []dataplane.ACLRule, err error) {
	if len(rules) > dataplane.MaxACLRules {
		return nil, fmt.Errorf("the ACL has %d rules, and the most is %d", len(rules), dataplane.MaxACLRules)
	}
	for i, rule := range rules {
		r, err := compile(rule)
		if err != nil {
			return nil, fmt.Errorf("ACL rule %d: %w", i+1, err)
		}
		compiled = append(compiled, r)
	}
	return compiled, nil
}

func compile(rule *vroomv1.AclRule) (r dataplane.ACLRule, err error) {
	if rule.GetProtocol() > math.MaxUint8 {
		return r, fmt.Errorf("%d is not an IP protocol", rule.GetProtocol())
	}
	r.Deny, r.Protocol = rule.GetDeny(), uint8(rule.GetProtocol())
	var errs [4]error
	r.From, errs[0] = compilePrefix(rule.GetFrom())
	r.To, errs[1] = compilePrefix(rule.GetTo())
	r.FromPorts, errs[2] = compilePorts(rule.GetFromPorts())
	r.ToPorts, errs[3] = compilePorts(rule.GetToPorts())
	return r, cmp.Or(cmp.Or(errs[:]...), r.Validate())
}

func compilePrefix(text string) (netip.Prefix, error) {
	if text == "" {
		return netip.Prefix{}, nil
	}
	if a, err := netip.ParseAddr(text); err == nil && a.Zone() == "" {
		return netip.PrefixFrom(a, a.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an address or a prefix, such as 192.0.2.0/24", text)
	}
	if prefix != prefix.Masked() {
		return prefix, fmt.Errorf("%s has bits set beyond its length; write %s or %s", prefix, prefix.Masked(), prefix.Addr())
	}
	return prefix, nil
}

func compilePorts(ports *vroomv1.PortRange) (dataplane.PortRange, error) {
	switch {
	case max(ports.GetFirst(), ports.GetLast()) > math.MaxUint16:
		return dataplane.PortRange{}, fmt.Errorf("ports go up to %d", math.MaxUint16)
	case ports != nil && ports.GetFirst() == 0 && ports.GetLast() == 0:
		// A data plane would take it for any port.
		return dataplane.PortRange{}, errors.New("port 0 cannot be matched alone")
	}
	return dataplane.PortRange{First: uint16(ports.GetFirst()), Last: uint16(ports.GetLast())}, nil
}
