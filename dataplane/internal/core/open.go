package core

import (
	"errors"
	"fmt"
	"maps"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/bpfmem"
	"github.com/vroom-net/vroom/dataplane/internal/ledger"
	"github.com/vroom-net/vroom/internal/bpfmaps"
	"github.com/vroom-net/vroom/tunnel"
)

// Open makes a data plane, or adopts the one in the namespace. Every step may
// be repeated, so it also finishes what a killed process began.
func Open(backend Backend, spec dataplane.Spec) (dataplane.Plane, error) {
	p := &plane{state: newState()}
	if err := p.open(backend, spec); err != nil {
		return nil, errors.Join(fmt.Errorf("open the %s data plane: %w", backend.Name, err), p.Close())
	}
	p.publishNotes()
	return p, nil
}

func (p *plane) open(backend Backend, spec dataplane.Spec) error {
	nl, err := netlink.NewHandleAt(spec.Namespace, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer nl.Close()
	if p.ports, err = findPorts(nl, spec.Ports, spec.Panel); err != nil {
		return err
	}
	old, err := findMaps(nl, backend.Name)
	if err != nil {
		return err
	}
	defer bpfmaps.Close(old)
	if err := p.load(backend, old, spec.Panel); err != nil {
		return err
	}

	if old == nil {
		if err := silence(spec.Namespace, nl, p.ports); err != nil {
			return err
		}
	}
	if err := errors.Join(p.writeACLs(), p.writePorts()); err != nil {
		return err
	}
	if err := attach(nl, backend.Name, p.objects, p.ports); err != nil {
		return err
	}
	if err := pin(spec.Pins, p.objects.Maps); err != nil {
		return err
	}
	env := Env{Namespace: spec.Namespace, Outside: spec.Outside, Ports: p.ports, Objects: p.objects, Settle: p.ledger.Settle}
	if p.driver, err = backend.Start(env); err != nil {
		return err
	}
	return errors.Join(p.placeAllInVRFs(), p.refreshGroups(everyTarget), p.writeRules(dataplane.IPv4), p.writeRules(dataplane.IPv6), p.driver.Flush())
}

// load loads this version's programs, around the old maps if there are any.
func (p *plane) load(backend Backend, old map[string]*ebpf.Map, panel *tunnel.Panel) (err error) {
	// The ledger is read first, to say why the other maps do not fit.
	if old == nil {
		p.ledgerMap, err = ebpf.NewMap(bpfmem.HolderSpec(ledgerName))
	} else {
		p.ledgerMap, err = old[ledgerName].Clone()
	}
	if err != nil {
		return fmt.Errorf("make the ledger: %w", err)
	}
	if p.ledger, err = ledger.Open(p.ledgerMap); err != nil {
		return err
	}
	if err := p.recall(); err != nil {
		return err
	}

	objects := backend.Objects
	first, span := indexRange(p.ports)
	p.firstIndex = first
	if err := objects.Variables["first_ifindex"].Set(first); err != nil {
		return err
	}
	for _, name := range []string{"ports", "counters", "buckets"} {
		objects.Maps[name].MaxEntries = span
	}
	for _, name := range []string{"acl_rules", "acl_counters"} {
		objects.Maps[name].MaxEntries = max(1, countACLRules(p.ports))
	}
	objects.Maps[ledgerName] = bpfmem.HolderSpec(ledgerName)
	kept := map[string]*ebpf.Map{ledgerName: p.ledgerMap}
	shared, err := panel.Share(objects)
	if err != nil {
		return err
	}
	maps.Copy(kept, shared)
	for name, m := range old {
		if isState(name) && objects.Maps[name] != nil {
			kept[name] = m
		}
	}
	if p.objects, err = ebpf.NewCollectionWithOptions(objects, ebpf.CollectionOptions{MapReplacements: kept}); err != nil {
		return fmt.Errorf("load its BPF programs: %w", err)
	}
	return nil
}
