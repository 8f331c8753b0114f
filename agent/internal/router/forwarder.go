package router

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/kernel"
	"github.com/vroom-net/vroom/dataplane/xdp"
	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/acl"
	"github.com/vroom-net/vroom/internal/bpffs"
	"github.com/vroom-net/vroom/internal/standin"
	"github.com/vroom-net/vroom/tunnel"
)

type backend struct {
	open func(dataplane.Spec) (dataplane.Plane, error)
	// capacity is the most routes that it holds; zero if only memory limits them.
	capacity uint64
}

var backends = map[string]backend{
	"kernel": {open: kernel.Open},
	"xdp":    {open: xdp.Open, capacity: xdp.Capacity},
}

func checkCapacity(kind string, routes uint64) error {
	if capacity := backends[kind].capacity; capacity != 0 && routes > capacity {
		return fmt.Errorf("the %s data plane holds %d routes, and the router has %d", kind, capacity, routes)
	}
	return nil
}

// Dataplanes lists the kinds of data plane.
func Dataplanes() []string { return slices.Sorted(maps.Keys(backends)) }

// forwarder is a data plane with its jacks.
type forwarder struct {
	plane dataplane.Plane
	sink  hypervisor.Sink
	// feeder is nil while the control plane is on another host.
	feeder *feeder
	// One of each for each port.
	wires, controls []*tunnel.Jack
	// standIn listens on the control jacks.
	standIn *standin.StandIn
}

func (r *Router) slotLabel(slot int) string { return fmt.Sprintf("%s/data%d/", r.name, slot) }

// openForwarder adopts the data plane in a slot, or makes it, unconnected.
func (r *Router) openForwarder(slot int, backend string) (_ *forwarder, err error) {
	namespace, err := openNamespace(r.dataPath(slot))
	if err != nil {
		return nil, err
	}
	defer namespace.Close()
	if err := bpffs.Mount(r.pinsPath(slot)); err != nil {
		return nil, err
	}
	f := &forwarder{}
	spec := dataplane.Spec{Namespace: namespace, Outside: r.host.Namespace, Panel: r.host.Panel, Pins: r.pinsPath(slot)}
	var watched []standin.Port
	for i, port := range r.ports() {
		p := dataplane.Port{
			Name: port.GetName(), Index: uint32(portIndex(i)), MAC: dataplane.MAC(macOf(port)), MTU: port.GetMtu(),
			Wire: fmt.Sprint("w", i+1), Control: fmt.Sprint("c", i+1),
		}
		if p.ACL, err = acl.Compile(port.GetAcl()); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
		wireMTU := int(p.MTU)
		if port.GetPseudowire() != nil {
			wireMTU += tunnel.Overhead // for a data plane that encapsulates
		}
		wire, err := r.host.openJack(tunnel.JackSpec{
			Label: r.slotLabel(slot) + p.Name + "/wire", Namespace: namespace, Name: p.Wire, MAC: macOf(port), MTU: wireMTU,
		})
		if err != nil {
			return nil, fmt.Errorf("make %s: %w", p.Name, err)
		}
		control, err := r.host.openJack(tunnel.JackSpec{
			Label: r.slotLabel(slot) + p.Name + "/control", Namespace: namespace, Name: p.Control, MTU: int(p.MTU),
		})
		if err != nil {
			return nil, fmt.Errorf("make %s: %w", p.Name, err)
		}
		f.wires, f.controls, spec.Ports = append(f.wires, wire), append(f.controls, control), append(spec.Ports, p)
		watched = append(watched, standin.Port{Name: p.Name, Index: control.Index(), MAC: macOf(port)})
	}
	if f.plane, err = backends[backend].open(spec); err != nil {
		return nil, fmt.Errorf("open the %s data plane: %w", backend, err)
	}
	f.sink = hypervisor.NewPlaneSink(portWatcher{f.plane, r})
	if f.standIn, err = standin.Listen(r.host.Namespace, watched); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

// openParts adopts or makes both namespaces, and has the one drive the other.
func (r *Router) openParts() error {
	if err := r.openControl(); err != nil {
		return err
	}
	record := r.stored()
	f, err := r.openForwarder(record.Slot, record.Spec.Value.GetDataplane())
	if err != nil {
		return err
	}
	r.feedLocally(f)
	r.locked(func() { r.forwarder = f })
	return r.recoverSwap()
}

func (r *Router) feedLocally(f *forwarder) {
	f.feeder = r.feed(hypervisor.FromSnapshot, func(context.Context) (hypervisor.Sink, error) { return f.sink, nil })
}

// problem says why the data plane may be behind its control plane.
func (f *forwarder) problem() error {
	if f == nil || f.feeder == nil {
		return nil
	}
	if err := f.feeder.failure(); err != nil {
		return fmt.Errorf("the data plane is not up to date: %w", err)
	}
	return nil
}

func (f *forwarder) close() {
	if f == nil {
		return
	}
	f.feeder.stop()
	if f.standIn != nil {
		_ = f.standIn.Close()
	}
	_ = f.plane.Close()
}
