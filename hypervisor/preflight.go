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
		links, err := kernel.links()
		if err != nil {
			return err
		}
		s := survey{kernel: kernel, names: map[uint32]string{}}
		for _, l := range links {
			s.names[l.Index] = l.Name
			if l.Index != loopback && !slices.Contains(ports, l.Name) && !isFallbackTunnel(&l) {
				s.add("interface %s, which is not one of the router's ports", l.Name)
			}
		}
		err = errors.Join(s.addresses(), s.proxies(), s.qdiscs(), s.nftables(), s.ipsec(), rtnl.In(kernel.handle, s.procFiles))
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
	names  map[uint32]string
	found  []string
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
			s.add("address %s on %s, which another node has too", a.Prefix, s.names[a.Index])
		case a.Flags&unix.IFA_F_TEMPORARY != 0:
			s.add("temporary address %s on %s", a.Prefix, s.names[a.Index])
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
			s.add("qdisc %s on %s", rtnl.Find(b[sizeofTcMsg:], attrKind), s.names[binary.NativeEndian.Uint32(b[4:])])
		}
	}
	return err
}

// listOf dumps a table of another protocol. A kernel without it has no entries.
func (s *survey) listOf(protocol int, typ uint16, header []byte) ([][]byte, error) {
	conn, err := rtnl.DialProtocol(s.kernel.handle, protocol)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	entries, err := conn.List(typ, header)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	return entries, err
}

func (s *survey) nftables() error {
	tables, err := s.listOf(unix.NETLINK_NETFILTER, unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETTABLE, make([]byte, 4))
	for _, b := range tables {
		s.add("nftables table %s", rtnl.Find(b[min(4, len(b)):], unix.NFTA_TABLE_NAME))
	}
	return err
}

func (s *survey) ipsec() error {
	const getSA, getPolicy = 0x12, 0x15
	for typ, name := range map[uint16]string{getSA: "IPsec security associations", getPolicy: "IPsec policies"} {
		entries, err := s.listOf(unix.NETLINK_XFRM, typ, nil)
		if err != nil {
			return err
		}
		if len(entries) > 0 {
			s.add("%s", name)
		}
	}
	return nil
}

// procFiles must run in the namespace.
func (s *survey) procFiles() error {
	var failed error
	lines := func(name string) []string {
		b, err := os.ReadFile(name)
		if !errors.Is(err, fs.ErrNotExist) {
			failed = errors.Join(failed, err)
		}
		return strings.FieldsFunc(string(b), func(r rune) bool { return r == '\n' })
	}
	const net = "/proc/thread-self/net/"
	for _, tool := range []string{"ip", "ip6", "arp"} {
		for _, table := range lines(net + tool + "_tables_names") {
			s.add("%stables table %s", tool, table)
		}
	}
	if len(lines(net+"ip_mr_vif")) > 1 || len(lines(net+"ip6_mr_vif")) > 1 {
		s.add("multicast routing")
	}
	// Asked for a family that it lacks, the kernel would dump all the others.
	if labels := lines(sysctlRoot + "/mpls/platform_labels"); len(labels) > 0 && labels[0] != "0" {
		routes, err := s.kernel.List(unix.RTM_GETROUTE, rtnl.RouteFilter(unix.AF_MPLS))
		if len(routes) > 0 {
			s.add("MPLS routes")
		}
		failed = errors.Join(failed, err)
	}
	return failed
}
