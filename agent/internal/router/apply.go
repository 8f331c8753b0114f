package router

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/internal/rpcerr"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// plan is an ApplyRequest that has been checked.
type plan struct {
	// existing names the routers that may have moved since the caller saw them.
	existing []string
	create   []store.Router
	// keep holds the routers that exist, with the far ends to follow.
	keep     map[*Router]map[string]store.FarEnd
	cables   []store.Cable
	response pb.ApplyResponse
}

// Apply creates what the host lacks, all or none.
func (h *Host) Apply(ctx context.Context, request *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	h.applying.Lock()
	defer h.applying.Unlock()
	p := &plan{existing: request.GetExisting(), keep: map[*Router]map[string]store.FarEnd{}}
	locate := h.locator(ctx)
	for _, spec := range request.GetRouters() {
		if err := h.planRouter(p, spec, locate, request.GetDryRun()); err != nil {
			return nil, status.Error(codes.FailedPrecondition, err.Error())
		}
	}
	if total := len(h.Routers()) + len(p.create); h.MaxRouters != 0 && len(p.create) > 0 && total > h.MaxRouters {
		return nil, status.Errorf(codes.ResourceExhausted, "%s would have %d routers, and its max_routers is %d", h.Name, total, h.MaxRouters)
	}
	for _, cable := range request.GetCables() {
		if err := h.planCable(p, cable, locate); err != nil {
			return nil, status.Errorf(codes.FailedPrecondition, "cable %s on %s: %v", cable.GetInterface(), h.Name, err)
		}
	}
	if err := h.checkCordons(); err != nil && len(p.create)+len(p.response.GetCreatedCables()) > 0 {
		return nil, status.Errorf(codes.FailedPrecondition, "cannot create anything on %s: %s", h.Name, status.Convert(err).Message())
	}
	if request.GetDryRun() {
		return &p.response, nil
	}
	return &p.response, h.carryOut(ctx, p)
}

type locator func(host string) (store.Location, error)

// locator asks each host once for its underlay address.
func (h *Host) locator(ctx context.Context) locator {
	known := map[string]netip.Addr{h.Name: h.Underlay}
	return func(host string) (store.Location, error) {
		if address, found := known[host]; found {
			return store.Location{Host: host, Address: address}, nil
		}
		conn, err := h.Dial(host)
		if err != nil {
			return store.Location{}, errors.New(status.Convert(err).Message())
		}
		defer conn.Close()
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		response, err := pb.NewAgentServiceClient(conn).GetHost(ctx, &pb.GetHostRequest{})
		if err != nil {
			return store.Location{}, fmt.Errorf("%s cannot reach %s: %s", h.Name, host, rpcerr.Unavailable(status.Convert(err).Message()))
		}
		location, err := parseLocation(&pb.Location{Host: host, Address: response.GetHost().GetUnderlayAddress()})
		known[host] = location.Address
		return location, err
	}
}

func (h *Host) planRouter(p *plan, given *pb.RouterSpec, locate locator, dryRun bool) error {
	spec, err := normalize(given)
	if err != nil {
		return err
	}
	name, ends := spec.GetName(), map[string]store.FarEnd{}
	for _, port := range spec.GetPorts() {
		if far := port.GetPseudowire(); far != nil {
			location, err := locate(far.GetHost())
			if err != nil {
				return fmt.Errorf("the far end of %s:%s: %w", name, port.GetName(), err)
			}
			ends[port.GetName()] = store.FarEnd{Location: location}
		}
	}
	if err := h.checkLinks(spec, ends); err != nil {
		return fmt.Errorf("cannot put %s on %s: %w", name, h.Name, err)
	}
	if r, err := h.Router(name); err == nil {
		if part := difference(r.stored().Spec.Value, spec); part != "" {
			return fmt.Errorf("%s is running with other %s; change it with vroom exec, or delete it and apply again", name, part)
		}
		for _, port := range spec.GetPorts() {
			if slices.Contains(p.existing, port.GetPseudowire().GetRouter()) {
				delete(ends, port.GetName())
			}
		}
		p.keep[r], p.response.Unchanged = ends, append(p.response.GetUnchanged(), name)
		return nil
	}
	if slices.Contains(p.existing, name) { // creating it would give it a second control plane
		return fmt.Errorf("%s has just left %s; apply again", name, h.Name)
	}
	if !dryRun && !h.Images.Has(spec.GetImage()) {
		return fmt.Errorf("%s does not have the image of %s, %s", h.Name, name, spec.GetImage())
	}
	p.create = append(p.create, store.Router{Spec: store.Wrap(spec), UID: rand.Text(), Transient: true, FarEnds: ends})
	p.response.Created = append(p.response.GetCreated(), name)
	return nil
}

// checkLinks fails unless every port could carry full-size frames from here.
func (h *Host) checkLinks(spec *pb.RouterSpec, ends map[string]store.FarEnd) error {
	for _, port := range spec.GetPorts() {
		if end, found := ends[port.GetName()]; found {
			if err := h.checkPath(port, end.Location); err != nil {
				return err
			}
		}
		if name := port.GetAttachment().GetInterface(); port.GetAttachment() != nil {
			segment, err := net.InterfaceByName(name)
			if err != nil {
				return fmt.Errorf("there is no interface %q to attach %s to", name, port.GetName())
			}
			if segment.MTU < int(port.GetMtu()) {
				return fmt.Errorf("%s has MTU %d, and %s needs %d", name, segment.MTU, port.GetName(), port.GetMtu())
			}
		}
	}
	return checkKernelHasVRFs(spec)
}

func (h *Host) checkPath(port *pb.Port, to store.Location) error {
	mtu, err := h.Panel.PathMTU(to.Address)
	if err != nil {
		return err
	}
	return migrate.CheckMTU(port, mtu, h.Name, to.Host)
}

func (h *Host) planCable(p *plan, cable *pb.Cable, locate locator) error {
	nic, far := cable.GetInterface(), cable.GetFar()
	if _, err := net.InterfaceByName(nic); err != nil {
		return errors.New("there is no such interface")
	}
	location, err := locate(far.GetHost())
	if err != nil {
		return err
	}
	if err := h.checkPath(&pb.Port{Name: nic, Mtu: cable.GetMtu()}, location); err != nil {
		return err
	}
	have, found, err := h.Store.Cables.Get(nic)
	switch was := have.Spec.Value.GetFar(); {
	case err != nil:
		return err
	case !found:
		p.response.CreatedCables = append(p.response.GetCreatedCables(), nic)
	case was.GetRouter() != far.GetRouter() || was.GetPort() != far.GetPort():
		return fmt.Errorf("it leads to %s:%s already", was.GetRouter(), was.GetPort())
	case have.Far.Move != nil:
		return nil // the migration knows better where the router is
	case slices.Contains(p.existing, far.GetRouter()):
		location = have.Far.Location
	}
	p.cables = append(p.cables, store.Cable{Spec: store.Wrap(cable), Far: store.FarEnd{Location: location}})
	return nil
}

func (h *Host) carryOut(ctx context.Context, p *plan) (err error) {
	var created []*Router
	defer func() {
		if err == nil {
			return
		}
		for _, nic := range p.response.GetCreatedCables() {
			err = errors.Join(err, h.removeCable(nic))
		}
		err = errors.Join(err, each(created, (*Router).delete))
	}()
	for _, record := range p.create {
		r, err := h.add(record, 0)
		if err != nil {
			return err
		}
		created = append(created, r)
	}
	err = errors.Join(each(p.cables, h.putCable), each(created, func(r *Router) error {
		if err := r.create(ctx); err != nil {
			return fmt.Errorf("cannot start %s on %s: %w", r.name, h.Name, err)
		}
		return nil
	}))
	if err != nil {
		return err
	}
	for r, ends := range p.keep {
		if err := r.follow(ends); err != nil {
			return err
		}
	}
	return each(created, func(r *Router) error {
		r.supervise()
		return r.save(func(record *store.Router) { record.Transient = false })
	})
}

func (r *Router) create(ctx context.Context) error {
	r.op.Lock()
	defer r.op.Unlock()
	return r.boot(ctx, r.stored().Spec.Value.GetFiles())
}

// boot builds the router from nothing, and starts its daemons.
func (r *Router) boot(ctx context.Context, files []*pb.File) error {
	if err := r.openParts(); err != nil {
		return err
	}
	if err := r.connect(); err != nil {
		return err
	}
	if err := r.control.configure(r.stored().Spec.Value); err != nil {
		return err
	}
	r.control.mirror.SetProbing(true)
	return r.start(ctx, files)
}

// follow points pseudowires at neighbours that were made anew on another host.
func (r *Router) follow(ends map[string]store.FarEnd) error {
	r.op.Lock()
	defer r.op.Unlock()
	for port, end := range ends {
		if have := r.stored().FarEnds[port]; have.Move == nil && have != end {
			if err := r.setFarEnd(port, end); err != nil {
				return err
			}
		}
	}
	return nil
}

// Delete removes a router, and the cables here that lead to it.
func (h *Host) Delete(name string) error {
	h.applying.Lock()
	defer h.applying.Unlock()
	r, missing := h.Router(name)
	if missing == nil {
		if err := r.delete(); err != nil {
			return err
		}
	}
	if n, err := h.removeCablesTo(name); err != nil || n > 0 {
		return err
	}
	return missing
}

func (r *Router) delete() error {
	r.op.Lock()
	defer r.op.Unlock()
	if r.arrival != nil && r.stored().Arrival.Alone { // it may wait for ever for a neighbour's host
		return r.arrival.drop("")
	}
	if err := r.busy(); err != nil {
		return err
	}
	return r.remove("")
}

// busy fails while the router is in a migration. The caller holds op.
func (r *Router) busy() error {
	switch {
	case r.departure != nil:
		return status.Errorf(codes.FailedPrecondition, "%s is already migrating to %s (migration %s)", r.name, r.departure.to, r.departure.id)
	case r.arrival != nil:
		return status.Errorf(codes.FailedPrecondition, "%s is already migrating to %s (migration %s)", r.name, r.host.Name, r.arrival.id)
	}
	return nil
}
