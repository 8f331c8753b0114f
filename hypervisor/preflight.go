package hypervisor

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// Preflight names, in a phrase each, what the namespace holds that a [Replica]
// cannot rebuild. Ports are the names of the router's interfaces.
func (m *Mirror) Preflight(ctx context.Context, ports []string) ([]string, error) {
	found, err := ask(ctx, m, m.awkwardRoutes)
	if err != nil {
		return nil, err
	}
	err = m.inspect(func(kernel *namespace) error {
		s, err := newSurvey(kernel)
		if err != nil {
			return err
		}
		for _, l := range s.links {
			if l.Index != loopback && l.Kind != kindOfVRF && !slices.Contains(ports, l.Name) && !isFallbackTunnel(&l) {
				s.add("interface %s, which is not one of the router's ports", l.Name)
			}
		}
		s.programs()
		err = errors.Join(s.addresses(), s.proxies(), s.qdiscs(), s.nftables(), s.deadLabels(), s.ipsecPolicies(), s.ipsecKeys(),
			rtnl.In(kernel.handle, func() error { return errors.Join(s.legacyTables(), s.multicast()) }))
		found = append(found, s.found...)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("inspect the router's namespace: %w", err)
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

// awkwardRoutes names one route for each reason that there is.
func (m *Mirror) awkwardRoutes() (found []string) {
	reasons := map[*routeSet]string{}
	for set := range m.sets {
		for _, r := range set.routes {
			if slices.ContainsFunc(r.Hops, isDead) {
				reasons[set] = "has a path over a link that is down"
			}
			if r.Protocol != unix.RTPROT_KERNEL && rtnl.Find(r.Extra, unix.RTA_EXPIRES) != nil {
				reasons[set] = "expires"
			}
		}
	}
	if len(reasons) == 0 {
		return nil
	}
	first := map[string]routeKey{}
	for k, set := range m.routes.all() {
		if reason := reasons[set]; reason != "" {
			if other, seen := first[reason]; !seen || k.compare(other) < 0 {
				first[reason] = k
			}
		}
	}
	for reason, k := range first {
		found = append(found, fmt.Sprintf("route %s in table %d, which %s", k.prefix(), k.table, reason))
	}
	return found
}

type survey struct {
	kernel *namespace
	links  map[uint32]rtnl.Link
	found  []string
}

func newSurvey(kernel *namespace) (*survey, error) {
	s := &survey{kernel: kernel, links: map[uint32]rtnl.Link{}}
	links, err := kernel.links()
	for _, l := range links {
		s.links[l.Index] = l
	}
	return s, err
}

func (s *survey) add(format string, args ...any) {
	s.found = append(s.found, fmt.Sprintf(format, args...))
}

func (s *survey) addresses() error {
	addresses, err := s.kernel.addresses()
	for _, a := range addresses {
		switch {
		case !a.Prefix.Addr().Is6():
		case a.Flags&unix.IFA_F_DADFAILED != 0:
			s.add("address %s on %s, which another node has too", a.Prefix, s.links[a.Index].Name)
		case a.Flags&unix.IFA_F_TEMPORARY != 0:
			s.add("temporary address %s on %s", a.Prefix, s.links[a.Index].Name)
		}
	}
	return err
}

func (s *survey) proxies() error {
	header := make([]byte, unix.SizeofNdMsg)
	header[10] = unix.NTF_PROXY
	proxies, err := list[rtnl.Neighbour](s.kernel, unix.RTM_GETNEIGH, header)
	for _, n := range proxies {
		s.add("proxy neighbour %s", n.IP)
	}
	return err
}

func (s *survey) qdiscs() error {
	const sizeofTcMsg, attrKind = 20, 1
	qdiscs, err := s.kernel.List(unix.RTM_GETQDISC, make([]byte, sizeofTcMsg))
	for _, b := range qdiscs {
		// Those that the kernel attaches by itself have no handle.
		if len(b) >= sizeofTcMsg && binary.NativeEndian.Uint32(b[8:]) != 0 {
			s.add("qdisc %s on %s", rtnl.Find(b[sizeofTcMsg:], attrKind), s.links[binary.NativeEndian.Uint32(b[4:])].Name)
		}
	}
	return err
}

func (s *survey) ipsecPolicies() error { return s.ipsec(0x15, "IPsec policies") }

func (s *survey) ipsecKeys() error { return s.ipsec(0x12, "IPsec security associations") }

// ipsec dumps a table of XFRM. A kernel without it has no entries.
func (s *survey) ipsec(get uint16, name string) error {
	conn, err := rtnl.DialProtocol(s.kernel.handle, unix.NETLINK_XFRM)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	entries, err := conn.List(get, nil)
	if len(entries) > 0 {
		s.add("%s", name)
	}
	return err
}

// procLines must run in the namespace, as must the two below.
func procLines(name string) ([]string, error) {
	b, err := os.ReadFile("/proc/thread-self/net/" + name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return strings.FieldsFunc(string(b), func(r rune) bool { return r == '\n' }), err
}

func (s *survey) legacyTables() error {
	for _, tool := range []string{"ip", "ip6", "arp"} {
		tables, err := procLines(tool + "_tables_names")
		if err != nil {
			return err
		}
		for _, table := range tables {
			s.add("%stables table %s", tool, table)
		}
	}
	return nil
}

func (s *survey) multicast() error {
	four, err4 := procLines("ip_mr_vif")
	six, err6 := procLines("ip6_mr_vif")
	if len(four) > 1 || len(six) > 1 {
		s.add("multicast routing")
	}
	return errors.Join(err4, err6)
}
