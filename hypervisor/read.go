package hypervisor

import (
	"fmt"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A namespace reads and writes the kernel's state, for one goroutine at a time.
type namespace struct {
	*rtnl.Conn
	handle    netns.NsHandle
	netfilter netfilter
}

// openNamespace keeps a handle of its own.
func openNamespace(ns netns.NsHandle) (*namespace, error) {
	fd, err := unix.FcntlInt(uintptr(ns), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("hold the network namespace: %w", err)
	}
	conn, err := rtnl.Dial(ns)
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return &namespace{Conn: conn, handle: netns.NsHandle(fd)}, nil
}

func (n *namespace) close() {
	_ = n.Close()
	_ = n.handle.Close()
	if conn := n.netfilter.conn; conn != nil {
		_ = conn.Close()
	}
}

// awaitKernel returns once the kernel has finished any change that it has begun
// to announce. It announces a link or an address before it flushes their routes,
// and dumps do not wait for the lock that it holds meanwhile. A write does.
func (n *namespace) awaitKernel() error {
	return n.Do(unix.RTM_SETLINK, 0, (&rtnl.Link{Index: loopback}).Append(nil))
}

func list[T any, P record[T]](n *namespace, typ uint16, header []byte) ([]T, error) {
	bodies, err := n.List(typ, header)
	if err != nil {
		return nil, err
	}
	all := make([]T, len(bodies))
	for i, body := range bodies {
		if err := P(&all[i]).Parse(body); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (n *namespace) links() ([]rtnl.Link, error) {
	return list[rtnl.Link](n, unix.RTM_GETLINK, make([]byte, unix.SizeofIfInfomsg))
}

func (n *namespace) addresses() ([]rtnl.Address, error) {
	return list[rtnl.Address](n, unix.RTM_GETADDR, make([]byte, unix.SizeofIfAddrmsg))
}

func (n *namespace) neighbours() ([]rtnl.Neighbour, error) {
	return list[rtnl.Neighbour](n, unix.RTM_GETNEIGH, make([]byte, unix.SizeofNdMsg))
}

// read returns the objects of some kinds.
func (n *namespace) read(kinds ...kind) (objects, error) {
	readers := [...]struct {
		name string
		read func(objects) error
	}{
		kindLink:      {"links", n.readLinks},
		kindAddresses: {"addresses", n.readAddresses},
		kindNeighbour: {"neighbours", n.readNeighbours},
		kindNextHop:   {"next hops", n.readNextHops},
		kindRules:     {"rules", n.readRules},
		kindNftables:  {"nftables", n.readNftables},
		kindDetours:   {"packet filters", n.readDetours},
		kindLabel:     {"MPLS routes", n.readLabels},
	}
	o := objects{}
	for _, k := range kinds {
		if err := readers[k].read(o); err != nil {
			return nil, fmt.Errorf("read %s: %w", readers[k].name, err)
		}
	}
	return o, nil
}

func (n *namespace) readLinks(o objects) error {
	links, err := n.links()
	// IPv6 goes by the setting for all interfaces, which only netconf tells.
	confs, confErr := n.List(unix.RTM_GETNETCONF, make([]byte, 4))
	if err != nil {
		return err
	}
	forward6, ignoresLinkDown := netconfOfAll(confs)
	for _, l := range links {
		if !isFallbackTunnel(&l) {
			o[linkKey(l.Index)] = oneRecord((&link{
				Link: rtnl.Link{
					Index: l.Index, Type: l.Type, Flags: l.Flags & linkFlags, Name: l.Name, MTU: l.MTU, MAC: l.MAC,
					Kind: l.Kind, Table: l.Table, Master: l.Master,
				},
				forward4: l.Forwarding(unix.AF_INET), forward6: forward6,
				ignoresLinkDown: ignoresLinkDown || l.IgnoresLinkDown(),
			}).Append)
		}
	}
	return confErr
}

func netconfOfAll(confs [][]byte) (forward6, ignoresLinkDown bool) {
	const (
		attrIndex, attrForwarding, attrIgnoreLinkDown = 1, 2, 6
		allInterfaces                                 = 1<<32 - 1
	)
	for _, b := range confs {
		if len(b) > 4 && rtnl.Find(b[4:], attrIndex).Uint32() == allInterfaces {
			forward6 = forward6 || b[0] == unix.AF_INET6 && rtnl.Find(b[4:], attrForwarding).Uint32() != 0
			ignoresLinkDown = ignoresLinkDown || rtnl.Find(b[4:], attrIgnoreLinkDown).Uint32() != 0
		}
	}
	return forward6, ignoresLinkDown
}

func (n *namespace) readAddresses(o objects) error {
	addresses, err := n.addresses()
	lists := map[uint32][]byte{}
	for _, a := range addresses {
		if a.Prefix.IsValid() {
			a.Flags &^= unix.IFA_F_TENTATIVE
			lists[a.Index] = appendRecord(lists[a.Index], a.Append)
		}
	}
	for index, b := range lists {
		o[objectKey{kind: kindAddresses, id: index}] = records(b)
	}
	return err
}

func (n *namespace) readNeighbours(o objects) error {
	neighbours, err := n.neighbours()
	for _, neighbour := range neighbours {
		o.set(neighbourObject(neighbour))
	}
	return err
}

func (n *namespace) readNextHops(o objects) error {
	nextHops, err := list[rtnl.NextHop](n, unix.RTM_GETNEXTHOP, make([]byte, rtnl.SizeofNextHop))
	for _, h := range nextHops {
		o[nextHopKey(h.ID)] = oneRecord(h.Append)
	}
	return err
}

func (n *namespace) readRules(o objects) error {
	rules, err := list[rule](n, unix.RTM_GETRULE, rtnl.RouteFilter(unix.AF_UNSPEC))
	for _, r := range rules {
		if family := r.header[0]; family == unix.AF_INET || family == unix.AF_INET6 {
			r.normalise()
			o[rulesKey(family)] += oneRecord(r.Append)
		}
	}
	return err
}

// readRoutes adds one family's routes to a table that has none of them. Under
// churn it has every route that did not change meanwhile, unless the family is
// IPv6: when that table changes between two reads, the kernel finds its place
// again by counting, and so silently passes over as many routes as were deleted
// behind it. Each value of pass puts those seams elsewhere.
func (n *namespace) readRoutes(into *routeTable, family uint8, pass int) error {
	conn, err := rtnl.Dial(n.handle)
	if err != nil {
		return err
	}
	defer conn.Close()
	var parser routeParser
	err = conn.DumpInReads(32<<10-pass%8*1900, unix.RTM_GETROUTE, rtnl.RouteFilter(family), func(m rtnl.Message) error {
		key, one, err := parser.parse(m.Body)
		if one != nil && key.family() == family {
			into.put(key, into.get(key).with(one, unix.NLM_F_APPEND))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("read routes: %w", err)
	}
	return nil
}

func (n *namespace) readAllRoutes(pass int) (*routeTable, error) {
	routes := new(routeTable)
	for _, family := range families {
		if err := n.readRoutes(routes, family, pass); err != nil {
			return nil, err
		}
	}
	return routes, nil
}
