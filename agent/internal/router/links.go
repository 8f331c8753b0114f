package router

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// endKey is the GRE key of one end of a pseudowire, on whichever host. The end
// is a router's port, or a cable's NIC if router is empty.
func endKey(router, port string) tunnel.Key { return tunnel.KeyFor(router, port) }

// The purposes of a migration's tunnels, of which each port has all three.
const (
	// toControl carries what the source's data plane punts.
	toControl = "to control"
	// fromControl carries what the target's control plane sends.
	fromControl = "from control"
	// segment relays an attachment's frames during its handover.
	segment = "segment"
)

func tunnelTo(host netip.Addr, migration, purpose string, port *pb.Port) tunnel.Remote {
	return tunnel.Remote{Host: host, Key: tunnel.KeyFor(migration, purpose, port.GetName())}
}

func sendsTo(end store.FarEnd) store.Location {
	if end.Move != nil && end.Move.Pointed {
		return end.Move.To
	}
	return end.Location
}

func remoteOf(end store.FarEnd, far *pb.Pseudowire) tunnel.Remote {
	return tunnel.Remote{Host: sendsTo(end).Address, Key: endKey(far.GetRouter(), far.GetPort())}
}

// listen has a jack accept frames from wherever its far end may be.
func listen(jack *tunnel.Jack, key tunnel.Key, end store.FarEnd) error {
	senders := []netip.Addr{end.Address}
	if end.Move != nil {
		senders = append(senders, end.Move.To.Address)
	}
	return jack.Accept(key, slices.Compact(senders)...)
}

// connectPseudowire makes both directions of a pseudowire what end says.
func connectPseudowire(jack *tunnel.Jack, key tunnel.Key, end store.FarEnd, far *pb.Pseudowire) error {
	if err := listen(jack, key, end); err != nil {
		return err
	}
	return jack.Patch(tunnel.ToRemote(remoteOf(end, far)))
}

// connect patches the router as it is outside a migration.
func (r *Router) connect() error {
	ends := r.stored().FarEnds
	for i, port := range r.ports() {
		wire := r.forwarder.wires[i]
		err := r.patchLocally(r.forwarder, i)
		if far := port.GetPseudowire(); far != nil {
			err = errors.Join(err, connectPseudowire(wire, endKey(r.name, port.GetName()), ends[port.GetName()], far))
		} else if port.GetAttachment() != nil && wire.Output() == tunnel.Nowhere() {
			err = errors.Join(err, wire.Attach(port.GetAttachment().GetInterface()))
		}
		if err != nil {
			return fmt.Errorf("connect %s: %w", port.GetName(), err)
		}
	}
	return nil
}

// patchLocally joins a port of the control plane to that of a data plane here.
func (r *Router) patchLocally(f *forwarder, i int) error {
	cp, control := r.control.jacks[i], f.controls[i]
	return errors.Join(control.Patch(tunnel.ToJack(cp)), cp.Patch(tunnel.ToJack(control)))
}

func (r *Router) findPort(name string) (int, *pb.Port, error) {
	ports := r.ports()
	i := slices.IndexFunc(ports, func(p *pb.Port) bool { return p.GetName() == name })
	if i < 0 {
		return 0, nil, status.Errorf(codes.NotFound, "%s has no port %s", r.name, name)
	}
	return i, ports[i], nil
}

func parseLocation(l *pb.Location) (store.Location, error) {
	address, err := netip.ParseAddr(l.GetAddress())
	if err != nil {
		return store.Location{}, status.Errorf(codes.InvalidArgument, "the address of %s: %v", l.GetHost(), err)
	}
	return store.Location{Host: l.GetHost(), Address: address}, nil
}

func locationOf(l store.Location) *pb.Location {
	return &pb.Location{Host: l.Host, Address: l.Address.String()}
}

// repointed returns what a far end becomes. A request from a migration that it
// does not expect comes late, or again, and changes nothing.
func repointed(end store.FarEnd, request *pb.RepointRequest) (store.FarEnd, error) {
	if request.GetAction() == pb.RepointRequest_ACTION_EXPECT {
		if sendsTo(end).Host != request.GetSource() {
			return end, status.Errorf(codes.FailedPrecondition, "this link leads to %s, not to %s, whose state must be stale", sendsTo(end).Host, request.GetSource())
		}
		to, err := parseLocation(request.GetTarget())
		return store.FarEnd{Location: sendsTo(end), Move: &store.Move{Migration: request.GetMigration(), To: to}}, err
	}
	expected := end.Move != nil && end.Move.Migration == request.GetMigration()
	if request.GetAction() == pb.RepointRequest_ACTION_CLAIM && (expected || end.Host == request.GetSource()) {
		to, err := parseLocation(request.GetTarget())
		return store.FarEnd{Location: to}, err
	}
	if !expected {
		return end, nil
	}
	switch request.GetAction() {
	case pb.RepointRequest_ACTION_POINT:
		return store.FarEnd{Location: end.Location, Move: &store.Move{Migration: end.Move.Migration, To: end.Move.To, Pointed: true}}, nil
	case pb.RepointRequest_ACTION_SETTLE:
		return store.FarEnd{Location: end.Move.To}, nil
	case pb.RepointRequest_ACTION_CANCEL:
		return store.FarEnd{Location: end.Location}, nil
	default:
		return end, status.Errorf(codes.InvalidArgument, "unknown action %d", request.GetAction())
	}
}

// Repoint follows the migration of the far end of a pseudowire that ends here.
func (h *Host) Repoint(request *pb.RepointRequest) error {
	if request.GetRouter() == "" {
		return h.repointCable(request)
	}
	r, err := h.Router(request.GetRouter())
	if err != nil {
		return err
	}
	_, port, err := r.findPort(request.GetPort())
	if err != nil || port.GetPseudowire() == nil {
		return status.Errorf(codes.NotFound, "%s has no pseudowire on %s", r.name, request.GetPort())
	}
	// Checked before op as well, which a migration may hold for long.
	if err := r.refuseWhileMoving(request); err != nil {
		return err
	}
	r.op.Lock()
	defer r.op.Unlock()
	if err := r.refuseWhileMoving(request); err != nil {
		return err
	}
	end, err := repointed(r.stored().FarEnds[port.GetName()], request)
	if err != nil {
		return err
	}
	return r.setFarEnd(port.GetName(), end)
}

func (r *Router) refuseWhileMoving(request *pb.RepointRequest) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if moving := r.arrival != nil || r.departure != nil && r.departure.reserved; moving && request.GetAction() == pb.RepointRequest_ACTION_EXPECT {
		return status.Errorf(codes.Aborted, "%s is migrating", r.name)
	}
	return nil
}

// setFarEnd stores a far end, and then rewires. The caller holds op.
func (r *Router) setFarEnd(name string, end store.FarEnd) error {
	if r.removed {
		return status.Errorf(codes.NotFound, "%s has been removed", r.name)
	}
	if r.stored().FarEnds[name] != end {
		if err := r.save(func(record *store.Router) { record.FarEnds[name] = end }); err != nil {
			return err
		}
	}
	i, port, err := r.findPort(name)
	if err != nil || r.forwarder == nil || r.arrival != nil {
		return err
	}
	return connectPseudowire(r.forwarder.wires[i], endKey(r.name, name), end, port.GetPseudowire())
}
