package topology

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// DefaultMTU is that of a link that names none.
const DefaultMTU = 1500

var validInterface = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,14}$`)

// Link joins two interfaces.
type Link struct {
	// Ends are sorted by role: a plain node, a router, a bridge.
	Ends [2]End
	MTU  int
	// Cable, if set, is the one host that a plain node's link reaches.
	Cable string
	// Cost is its OSPF cost in a lab that was made of a graph.
	Cost int
	// At is its place in the file.
	At yamlfile.Node
}

// End is an interface of a node.
type End struct {
	Node      *Node
	Interface string
	// MAC may be nil.
	MAC       net.HardwareAddr
	Addresses []netip.Prefix
}

// endpoint is an end in the extended syntax.
type endpoint struct {
	Node, Interface, MAC string
	IPv4, IPv6           string
}

// linkSettings are a link's keys, but for its endpoints.
type linkSettings struct {
	Type       string
	MTU        int
	Labels     map[string]string
	IPv4, IPv6 []string
}

func (l *loader) addLink(at yamlfile.Node) error {
	var raw linkSettings
	if err := cmp.Or(at.DecodeKnown(&raw), checkLabels(at, labelCable)); err != nil {
		return err
	}
	if raw.Type != "" && raw.Type != "veth" {
		return at.Key("type").Errorf("links of type %q are not supported; a lab has only those of type veth, which stay inside it", raw.Type)
	}
	l.noteOthers(at, "type", "endpoints", "mtu", "labels", "ipv4", "ipv6")
	link := Link{MTU: cmp.Or(raw.MTU, DefaultMTU), Cable: raw.Labels[labelCable], At: at}
	if link.MTU < 68 || link.MTU > 65000 {
		return at.Key("mtu").Errorf("mtu must be from 68 to 65000, not %d", link.MTU)
	}
	endpoints := at.Key("endpoints")
	if !endpoints.Index(1).Exists() || endpoints.Index(2).Exists() {
		return endpoints.Errorf("a link needs a list of two endpoints")
	}
	for i := range link.Ends {
		var e endpoint
		if i < len(raw.IPv4) {
			e.IPv4 = raw.IPv4[i]
		}
		if i < len(raw.IPv6) {
			e.IPv6 = raw.IPv6[i]
		}
		var err error
		if link.Ends[i], err = l.readEnd(endpoints.Index(i), e); err != nil {
			return err
		}
	}
	slices.SortStableFunc(link.Ends[:], func(a, b End) int { return int(a.Node.Role - b.Node.Role) })
	if err := l.check(link); err != nil {
		return err
	}
	l.Links = append(l.Links, link)
	return nil
}

func (l *loader) readEnd(at yamlfile.Node, e endpoint) (End, error) {
	var brief string
	if at.Decode(&brief) == nil {
		var ok bool
		if e.Node, e.Interface, ok = strings.Cut(brief, ":"); !ok {
			return End{}, at.Errorf("an endpoint is NODE:INTERFACE, not %q", brief)
		}
	} else if err := at.DecodeKnown(&e); err != nil {
		return End{}, err
	}
	l.noteOthers(at, "node", "interface", "mac", "ipv4", "ipv6")

	end := End{Interface: strings.TrimSpace(e.Interface)}
	e.Node = strings.TrimSpace(e.Node)
	i := slices.IndexFunc(l.Nodes, func(n *Node) bool { return n.Name == e.Node })
	switch {
	case i < 0 && slices.Contains([]string{"host", "mgmt-net", "macvlan"}, e.Node):
		return end, at.Errorf("links to %q are not supported, since no packet may leave a lab", e.Node)
	case i < 0:
		return end, at.Errorf("there is no node %q%s", e.Node, suggest.Hint(e.Node, l.section.Key("nodes").Keys()))
	case !validInterface.MatchString(end.Interface) || end.Interface == "lo":
		return end, at.Errorf("%q cannot be the name of a link's interface", end.Interface)
	}
	end.Node = l.Nodes[i]
	if e.MAC != "" {
		var err error
		if end.MAC, err = net.ParseMAC(e.MAC); err != nil || len(end.MAC) != 6 {
			return end, at.Key("mac").Errorf("%q is not a MAC address", e.MAC)
		}
	}
	for _, text := range []string{e.IPv4, e.IPv6} {
		if text == "" {
			continue
		}
		address, err := netip.ParsePrefix(text)
		if err != nil {
			return end, at.Errorf("%q is not an address with a prefix length, such as 10.0.0.1/24", text)
		}
		end.Addresses = append(end.Addresses, address)
	}
	return end, nil
}

func (l *loader) check(link Link) error {
	a, b := link.Ends[0], link.Ends[1]
	switch {
	case a.is(b):
		return link.At.Errorf("%s:%s is both ends of the link", a.Node.Name, a.Interface)
	case a.Node.Role == Bridge:
		return link.At.Errorf("a link between two bridges is not supported; merge %s and %s", a.Node.Name, b.Node.Name)
	case link.MTU < 1280 && (a.Node.Role == Router || b.Node.Role == Router):
		return link.At.Key("mtu").Errorf("mtu must be at least 1280 on a router's link, not %d", link.MTU)
	case a.Node.Role == Router && a.Node == b.Node:
		return link.At.Errorf("a link cannot lead from %s back to itself; put a bridge between its ports", a.Node.Name)
	case link.Cable != "" && (a.Node.Role != Plain || b.Node.Role != Router):
		return link.At.Errorf("%s is for a link between a router and a plain node", labelCable)
	}
	for _, old := range l.Links {
		for _, end := range link.Ends {
			if slices.ContainsFunc(old.Ends[:], end.is) {
				return link.At.Errorf("%s:%s is on another link already", end.Node.Name, end.Interface)
			}
		}
		if b.Node.Role == Bridge && old.Ends[1].Node == b.Node && old.MTU != link.MTU {
			return link.At.Errorf("the links of bridge %s must have one MTU, not %d and %d", b.Node.Name, old.MTU, link.MTU)
		}
	}
	return nil
}

func (e End) is(other End) bool { return e.Node == other.Node && e.Interface == other.Interface }
