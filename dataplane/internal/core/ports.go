package core

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/tunnel"
)

// The maps of ports have an entry for each interface index in their range.
const maxIndexSpan = 1 << 14

// A Port is a port with its veths.
type Port struct {
	dataplane.Port
	WireLink, ControlLink netlink.Link
	// Jack is the other end of the wire, if that is on the panel.
	Jack *tunnel.Jack
	// Where its rules begin in the map of all ports' ACLs.
	aclStart uint32
}

// WireIndex is the interface index of the wire veth.
func (p *Port) WireIndex() uint32 { return uint32(p.WireLink.Attrs().Index) }

// SetFarEnd tells the port's jack, if it has one, what takes frames on the wire.
func (p *Port) SetFarEnd(end tunnel.FarEnd) error {
	if p.Jack == nil {
		return nil
	}
	return p.Jack.SetFarEnd(end)
}

func (p *Port) controlIndex() uint32 { return uint32(p.ControlLink.Attrs().Index) }

// HashSeed is for the flow hash. It is the same for a router on every host, so
// its flows keep their paths, and differs between routers, so that those in a
// row do not all split their flows alike.
func HashSeed(ports []Port) uint32 {
	if len(ports) == 0 {
		return 1
	}
	return crc32.ChecksumIEEE(ports[0].MAC[:])>>1 | 1
}

func findPorts(nl *netlink.Handle, specs []dataplane.Port, panel *tunnel.Panel) ([]Port, error) {
	var ports []Port
	for i, spec := range specs {
		port, err := findPort(nl, spec, specs[:i])
		if err != nil {
			return nil, fmt.Errorf("port %s: %w", spec.Name, err)
		}
		port.aclStart = countACLRules(ports)
		port.Jack, _ = panel.JackAt(port.WireLink.Attrs().ParentIndex)
		ports = append(ports, port)
	}
	if _, span := indexRange(ports); span > maxIndexSpan {
		return nil, fmt.Errorf("the interface indexes of its veths span %d, and the most is %d", span, maxIndexSpan)
	}
	return ports, nil
}

func findPort(nl *netlink.Handle, spec dataplane.Port, earlier []dataplane.Port) (port Port, err error) {
	port.Port = spec
	port.ACL = slices.Clone(spec.ACL)
	for _, other := range earlier {
		if other.Index == spec.Index || other.Wire == spec.Wire || other.Control == spec.Control {
			return port, fmt.Errorf("it has the interface index or a veth of port %s", other.Name)
		}
	}
	if spec.Index <= Loopback || spec.MTU == 0 {
		return port, fmt.Errorf("it needs an interface index above %d and an MTU, and has %d and %d", Loopback, spec.Index, spec.MTU)
	}
	if len(spec.ACL) > dataplane.MaxACLRules {
		return port, fmt.Errorf("its ACL has %d rules, and the most is %d", len(spec.ACL), dataplane.MaxACLRules)
	}
	for i, rule := range spec.ACL {
		if err := rule.Validate(); err != nil {
			return port, fmt.Errorf("ACL rule %d: %w", i+1, err)
		}
	}
	if port.WireLink, err = nl.LinkByName(spec.Wire); err != nil {
		return port, fmt.Errorf("find its wire veth %s: %w", spec.Wire, err)
	}
	if port.ControlLink, err = nl.LinkByName(spec.Control); err != nil {
		return port, fmt.Errorf("find its control veth %s: %w", spec.Control, err)
	}
	if mtu := port.WireLink.Attrs().MTU; mtu < int(spec.MTU) {
		return port, fmt.Errorf("its MTU is %d, and that of its wire veth %s only %d", spec.MTU, spec.Wire, mtu)
	}
	return port, nil
}

func indexRange(ports []Port) (first, span uint32) {
	var indexes []uint32
	for _, port := range ports {
		indexes = append(indexes, port.WireIndex(), port.controlIndex())
	}
	if len(indexes) == 0 {
		return 0, 1
	}
	return slices.Min(indexes), slices.Max(indexes) - slices.Min(indexes) + 1
}

// port finds a port by its index in the control plane's namespace.
func (p *plane) port(index uint32) *Port {
	for i := range p.ports {
		if p.ports[i].Index == index {
			return &p.ports[i]
		}
	}
	return nil
}

// link is the port's state, whether told or assumed.
func (p *plane) link(port *Port) dataplane.Link {
	if link, ok := p.links[port.Index]; ok {
		return link
	}
	return dataplane.Link{Port: port.Index, MAC: port.MAC, MTU: port.MTU, Up: true}
}

// portEntry is struct port of port.h.
type portEntry struct {
	Wire, Control       uint32
	Jack                uint32
	MTU                 uint32
	ACLStart, ACLLength uint32
	MAC                 dataplane.MAC
	Flags               uint16
}

func (p *plane) writePorts() error {
	for i := range p.ports {
		if err := p.writePort(&p.ports[i]); err != nil {
			return err
		}
	}
	return nil
}

// writePort never sets a veth down, for Linux would delete its routes.
func (p *plane) writePort(port *Port) error {
	link := p.link(port)
	entry := portEntry{
		Wire: port.WireIndex(), Control: port.controlIndex(), MTU: min(link.MTU, port.MTU),
		ACLStart: port.aclStart, ACLLength: uint32(len(port.ACL)), MAC: link.MAC,
	}
	if port.Jack != nil {
		entry.Jack = uint32(port.Jack.Index())
	}
	// Were only the frames that fit encapsulated, they would overtake the others.
	roomForGRE := port.WireLink.Attrs().MTU >= int(port.MTU)+tunnel.Overhead
	for bit, on := range []bool{link.Up, link.Forward4, link.Forward6, roomForGRE} {
		if on {
			entry.Flags |= 1 << bit
		}
	}
	ports := p.objects.Maps["ports"]
	err := ports.Put(entry.Wire-p.firstIndex, entry)
	if err == nil {
		err = ports.Put(entry.Control-p.firstIndex, portEntry{Wire: entry.Wire})
	}
	if err != nil {
		return fmt.Errorf("write port %s: %w", port.Name, err)
	}
	return nil
}
