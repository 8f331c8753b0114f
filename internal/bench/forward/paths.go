package forward

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/bench/rig"
	"github.com/vroom-net/vroom/internal/offload"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
	"github.com/vroom-net/vroom/tunnel"
)

// A path leads from the generator to the sink.
type path struct {
	forwarder, links string
	// ifindex is that of the interface by which the generator sends.
	ifindex int
	// choose, if set, comes before each run.
	choose func() error
	notes  []string
}

// bed lays the paths. The first is a bare wire, and the second plain Linux,
// whose namespace then serves as every data plane's control plane.
type bed struct {
	rig.Rig
	traffic *traffic
	mirror  *hypervisor.Mirror
	paths   []path
}

func (b *bed) lay(ctx context.Context, table []netip.Prefix) (err error) {
	if b.traffic, err = newTraffic(&b.Rig, table); err != nil {
		return err
	}
	if err := b.layWire(); err != nil {
		return err
	}
	if err := b.layLinux(ctx, table); err != nil {
		return err
	}
	for _, backend := range rig.Backends {
		if err := b.layPlane(ctx, backend); err != nil {
			return err
		}
	}
	if err := b.layLPM(table); err != nil {
		return err
	}
	for _, backend := range rig.Backends {
		if err := b.layHost(ctx, backend); err != nil {
			return err
		}
	}
	return nil
}

func (b *bed) facing(name string, port int) rig.End { return rig.Facing(b.traffic.ns, name, port) }

// add puts the generator and the sink on the links of whatever has that name.
func (b *bed) add(name string, paths ...path) error {
	source, err := b.facing(name, rig.In).Link()
	if err != nil {
		return err
	}
	for _, p := range paths {
		p.ifindex = source.Attrs().Index
		b.paths = append(b.paths, p)
	}
	return attachXDP(b.facing(name, rig.Out), b.traffic.Sink)
}

// likeNIC has a veth take the generator's frames as a driver takes a NIC's: in
// batches, building a socket buffer around each.
func likeNIC(end rig.End) error {
	return rtnl.In(end.Namespace, func() error { return offload.FaceXDP(end.Name) })
}

func (b *bed) layWire() error {
	if err := rig.Wire(b.facing("wire", rig.In), b.facing("wire", rig.Out), ""); err != nil {
		return err
	}
	if err := b.add("wire", path{forwarder: "a bare wire", links: direct}); err != nil {
		return err
	}
	b.traffic.wire = b.paths[0].ifindex
	return nil
}

func (b *bed) layLinux(ctx context.Context, table []netip.Prefix) error {
	router, err := b.Router(b.traffic.ns, "linux", table)
	if err != nil {
		return err
	}
	if b.mirror, err = b.Mirror(ctx, router); err != nil {
		return err
	}
	return errors.Join(
		likeNIC(rig.End{Namespace: router.Namespace, Name: rig.Ports[rig.In].Name}),
		b.add("linux", path{forwarder: "linux", links: direct}))
}

func (b *bed) fill(ctx context.Context, plane dataplane.Plane) error {
	_, err := rig.Fill(ctx, b.mirror, hypervisor.NewPlaneSink(plane))
	return err
}

func (b *bed) layPlane(ctx context.Context, backend rig.Backend) error {
	plane, ns, err := b.Plane(backend, b.traffic.ns, backend.Name)
	if err != nil {
		return err
	}
	return errors.Join(
		b.fill(ctx, plane),
		likeNIC(rig.End{Namespace: ns, Name: rig.Ports[rig.In].Wire}),
		b.add(backend.Name, path{forwarder: backend.Name, links: direct, notes: plane.Notes()}))
}

func (b *bed) layLPM(table []netip.Prefix) error {
	router, err := b.Shell(b.traffic.ns, "lpm")
	if err != nil {
		return err
	}
	for _, prefix := range table {
		if bits, a := uint32(prefix.Bits()), prefix.Addr(); a.Is4() {
			err = b.traffic.Lpm4.Put(lpmKey[[4]byte]{bits, a.As4()}, rig.Ports[rig.Out].Index)
		} else {
			err = b.traffic.Lpm6.Put(lpmKey[[16]byte]{bits, a.As16()}, rig.Ports[rig.Out].Index)
		}
		if err != nil {
			return fmt.Errorf("put %s in the LPM trie: %w", prefix, err)
		}
	}
	return errors.Join(
		b.add("lpm", path{forwarder: "lpm-trie", links: direct}),
		attachXDP(rig.End{Namespace: router.Namespace, Name: rig.Ports[rig.In].Name}, b.traffic.ForwardByLpm))
}

type lpmKey[A [4]byte | [16]byte] struct {
	Bits    uint32
	Address A
}

// layHost puts a data plane behind a patch panel, as the agent does. Both ports
// are attached to NICs, and the second NIC is also the underlay.
func (b *bed) layHost(ctx context.Context, backend rig.Backend) error {
	name := backend.Name + "-host"
	host, err := b.Shell(b.traffic.ns, name)
	if err != nil {
		return err
	}
	const mtu = 1500 + tunnel.Overhead
	near, far := netip.MustParseAddr("198.19.0.1"), netip.MustParseAddr("198.19.0.2")
	err = scratchns.IP(host.Namespace, fmt.Sprintf(`link set %s address 02:00:00:00:00:01 mtu %[5]d
		link set %[2]s address 02:00:00:00:00:02 mtu %[5]d
		address add %[3]s/24 dev %[2]s
		neighbour add %[4]s dev %[2]s lladdr 02:00:00:00:00:03`, rig.Ports[rig.In].Name, rig.Ports[rig.Out].Name, near, far, mtu))
	if err != nil {
		return err
	}
	panel, err := tunnel.Open(host.Namespace, near)
	if err != nil {
		return err
	}
	b.Own(panel)
	ns, err := b.Namespace()
	if err != nil {
		return err
	}
	var jack *tunnel.Jack
	for _, port := range rig.Ports {
		spec := tunnel.JackSpec{Label: port.Name, Namespace: ns, Name: port.Wire, MAC: net.HardwareAddr(port.MAC[:]), MTU: mtu}
		if jack, err = panel.AddJack(spec); err != nil {
			return err
		}
		if err := jack.Attach(port.Name); err != nil {
			return err
		}
	}
	plane, err := b.OpenPlane(backend, dataplane.Spec{Namespace: ns, Outside: host.Namespace, Panel: panel})
	if err != nil {
		return err
	}
	var paths []path
	addPaths := func(forwarder string, xdpNICs ...string) {
		leavingBy := func(links string, output tunnel.Output) path {
			choose := func() error { return errors.Join(panel.UseXDP(xdpNICs...), jack.Patch(output)) }
			return path{forwarder: forwarder, links: links, choose: choose, notes: plane.Notes()}
		}
		paths = append(paths, leavingBy(attachments, tunnel.ToSegment()), leavingBy(pseudowire, tunnel.ToRemote(tunnel.Remote{Host: far, Key: 1})))
	}
	if addPaths(backend.Name); backend.Name == "xdp" {
		addPaths("xdp-nic", rig.Ports[rig.In].Name, rig.Ports[rig.Out].Name)
	}
	return errors.Join(
		b.fill(ctx, plane),
		likeNIC(rig.End{Namespace: host.Namespace, Name: rig.Ports[rig.In].Name}),
		likeNIC(b.facing(name, rig.In)),
		b.add(name, paths...))
}
