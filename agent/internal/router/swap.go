package router

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/tunnel"
)

// What a departure does when the router stays, and gets another data plane. The
// two are in slots 0 and 1, and the record names the one to keep.

// swap is a second data plane. The first stays r.forwarder until it retires.
type swap struct {
	kind  string
	clone *forwarder
	slot  int
	// steps counts the handover steps taken on each port.
	steps map[string]int
}

// CheckRoom implements migrate.Swapper.
func (d *Departure) CheckRoom(ctx context.Context, kind string) error {
	routes, err := d.r.control.mirror.Routes(ctx)
	if err := checkMemory(uint64(routes)*routeBytes, 0); err != nil {
		return errors.New(status.Convert(err).Message())
	}
	return errors.Join(err, checkCapacity(kind, uint64(routes)))
}

// Clone implements migrate.Swapper.
func (d *Departure) Clone(ctx context.Context, kind string) ([]string, error) {
	r := d.r
	r.op.Lock()
	defer r.op.Unlock()
	record := r.stored()
	if r.forwarder == nil || record.Spec.Value.GetDataplane() == kind {
		return nil, nil
	}
	if r.swap == nil {
		slot := 1 - record.Slot
		clone, err := r.openForwarder(slot, kind)
		if err != nil {
			return nil, errors.Join(err, r.removeSlot(slot))
		}
		r.feedLocally(clone)
		r.swap = &swap{kind: kind, clone: clone, slot: slot, steps: map[string]int{}}
		if err := r.joinClone(d.id); err != nil {
			return nil, errors.Join(err, r.dropClone())
		}
		if err := clone.feeder.verify(ctx, clone.plane); err != nil {
			return nil, errors.Join(fmt.Errorf("the clone of the data plane: %w", err), r.dropClone())
		}
	}
	return r.swap.clone.plane.Notes(), nil
}

// joinClone lets the clone send on every link. Nothing comes to it yet.
func (r *Router) joinClone(migration string) error {
	old, clone, ends := r.forwarder, r.swap.clone, r.stored().FarEnds
	for i, port := range r.ports() {
		err := clone.controls[i].Patch(tunnel.ToJack(r.control.jacks[i]))
		if far := port.GetPseudowire(); far != nil {
			err = errors.Join(err, clone.wires[i].Patch(tunnel.ToRemote(remoteOf(ends[port.GetName()], far))))
		} else if attachment := port.GetAttachment(); attachment != nil {
			here := tunnelTo(r.host.Underlay, migration, segment, port)
			err = errors.Join(err, old.wires[i].Offer(here), clone.wires[i].Standby(attachment.GetInterface(), here))
		}
		if err != nil {
			return fmt.Errorf("connect %s: %w", port.GetName(), err)
		}
	}
	return nil
}

// DropClone implements migrate.Swapper.
func (d *Departure) DropClone() error {
	d.r.op.Lock()
	defer d.r.op.Unlock()
	if d.r.swap == nil {
		return nil
	}
	return d.r.dropClone()
}

func (r *Router) dropClone() error {
	s := r.swap
	r.swap = nil
	s.clone.close()
	return errors.Join(r.removeSlot(s.slot), r.endHandovers(r.forwarder))
}

// choose stores the clone as the data plane to keep.
func (r *Router) choose(s *swap) error {
	if r.stored().Slot == s.slot {
		return nil
	}
	spec := r.Spec()
	old := spec.GetDataplane()
	spec.Dataplane = s.kind
	return r.save(func(record *store.Router) { record.Spec, record.Slot, record.Retiring = store.Wrap(spec), s.slot, old })
}

// SwapLink implements migrate.Swapper.
func (d *Departure) SwapLink(ctx context.Context, name string) error {
	r := d.r
	r.op.Lock()
	defer r.op.Unlock()
	s := r.swap
	i, port, err := r.findPort(name)
	if s == nil || err != nil {
		return err
	}
	if err := r.choose(s); err != nil {
		return err
	}
	if port.GetPseudowire() != nil {
		if err := s.clone.wires[i].TakeKey(endKey(r.name, name)); err != nil {
			return err
		}
	} else if port.GetAttachment() != nil {
		ctx, cancel := context.WithTimeout(ctx, drainPatience)
		defer cancel()
		for _, step := range tunnel.Steps()[s.steps[name]:] {
			actor := s.clone
			if step.OnSource() {
				actor = r.forwarder
			}
			if err := actor.wires[i].Step(ctx, step); err != nil {
				return err
			}
			s.steps[name]++
		}
	}
	return r.patchLocally(s.clone, i)
}

// Retire implements migrate.Swapper.
func (d *Departure) Retire(context.Context) error {
	r := d.r
	r.op.Lock()
	defer r.op.Unlock()
	s := r.swap
	if s == nil {
		return nil
	}
	if err := r.choose(s); err != nil { // if it has no ports, nothing has yet
		return err
	}
	timers, err := r.forwarder.standIn.Export()
	if err == nil {
		err = s.clone.standIn.Import(timers)
	}
	if err != nil {
		r.log.Warn("the router's timers must be learnt again", "error", err)
	}
	if err := r.retire(r.forwarder, s.clone); err != nil {
		return err
	}
	r.swap = nil
	return nil
}

// retire replaces a data plane that no link leads to any more.
func (r *Router) retire(old, kept *forwarder) error {
	time.Sleep(inFlight)
	r.saving.Lock()
	next := r.stored()
	total := earlierCounters(next)
	old.addCounters(total)
	next.Counters, next.Retiring = store.WrapAll(total), ""
	err := r.host.Store.Routers.Put(r.name, next)
	if err == nil { // both at once, or the counters would jump
		r.locked(func() { r.record, r.forwarder = next, kept })
	}
	r.saving.Unlock()
	if err != nil {
		return err
	}
	old.close()
	return errors.Join(r.removeSlot(1-next.Slot), r.endHandovers(kept))
}

// recoverSwap is left with one data plane, if an earlier agent had two.
func (r *Router) recoverSwap() error {
	record, kept := r.stored(), r.forwarder
	other := 1 - record.Slot
	if !namespaceExists(r.dataPath(other)) {
		return nil
	}
	if record.Retiring == "" {
		return errors.Join(r.removeSlot(other), r.endHandovers(kept))
	}
	old, err := r.openForwarder(other, record.Retiring)
	if err != nil {
		return err
	}
	for i, port := range r.ports() {
		if port.GetPseudowire() != nil {
			err = errors.Join(err, kept.wires[i].TakeKey(endKey(r.name, port.GetName())))
		}
		err = errors.Join(err, r.patchLocally(kept, i))
	}
	return errors.Join(err, r.endHandovers(kept), r.retire(old, kept))
}

func (r *Router) removeSlot(slot int) error {
	return errors.Join(r.host.Panel.Remove(r.host.Panel.Jacks(r.slotLabel(slot))...), r.removeDataNamespace(slot))
}

func (r *Router) endHandovers(f *forwarder) error {
	var errs []error
	for i, port := range r.ports() {
		if port.GetAttachment() != nil {
			errs = append(errs, f.wires[i].EndHandover())
		}
	}
	return errors.Join(errs...)
}
