package rig

import (
	"context"

	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/kernel"
	"github.com/vroom-net/vroom/dataplane/xdp"
	"github.com/vroom-net/vroom/hypervisor"
)

// A Backend is a kind of data plane.
type Backend struct {
	Name string
	open func(dataplane.Spec) (dataplane.Plane, error)
}

// Backends are all that there are.
var Backends = []Backend{{"kernel", kernel.Open}, {"xdp", xdp.Open}}

// Plane returns an empty data plane, with the other ends of its wires in outside.
func (r *Rig) Plane(backend Backend, outside netns.NsHandle, name string) (dataplane.Plane, netns.NsHandle, error) {
	ns, err := r.Namespace()
	for i := 0; i < len(Ports) && err == nil; i++ {
		err = Wire(End{ns, Ports[i].Wire}, Facing(outside, name, i), "address "+Ports[i].MAC.String())
	}
	if err != nil {
		return nil, ns, err
	}
	plane, err := r.OpenPlane(backend, dataplane.Spec{Namespace: ns, Outside: outside})
	return plane, ns, err
}

// OpenPlane opens a data plane in a namespace that has its wires. What it punts
// goes nowhere.
func (r *Rig) OpenPlane(backend Backend, spec dataplane.Spec) (dataplane.Plane, error) {
	nowhere, err := r.Namespace()
	if err != nil {
		return nil, err
	}
	for _, port := range Ports {
		if err := Wire(End{spec.Namespace, port.Control}, End{nowhere, port.Control}, ""); err != nil {
			return nil, err
		}
	}
	spec.Ports = Ports
	plane, err := backend.open(spec)
	if err == nil {
		r.Own(plane)
	}
	return plane, err
}

// Mirror follows a router, and returns once it has read all its routes.
func (r *Rig) Mirror(ctx context.Context, router *Router) (*hypervisor.Mirror, error) {
	mirror, err := hypervisor.NewMirror(router.Namespace)
	if err != nil {
		return nil, err
	}
	r.Own(mirror)
	_, err = mirror.Routes(ctx)
	return mirror, err
}

// Fill feeds a sink, and returns once it has caught up.
func Fill(ctx context.Context, mirror *hypervisor.Mirror, sink hypervisor.Sink) (*hypervisor.Feed, error) {
	feed, err := mirror.Attach(ctx, sink, hypervisor.FromSnapshot)
	if err != nil {
		return nil, err
	}
	return feed, feed.Barrier(ctx)
}
