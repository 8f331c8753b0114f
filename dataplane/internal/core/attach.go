package core

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/bpfmaps"
)

// format is the version of the maps' layouts and of the ledger's records.
const format = 1

const ledgerName = "ledger"

// Loopback is the index of lo in every namespace.
const Loopback = 1

var lo = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: Loopback, Name: "lo"}}

func label(backend string) string { return fmt.Sprintf("vroom-%s-v%d", backend, format) }

// isState is false for the sections of a program's constants, and for the maps
// of the patch panel.
func isState(mapName string) bool {
	return !strings.HasPrefix(mapName, ".") && !strings.HasPrefix(mapName, "vroom")
}

// findMaps returns the maps of the data plane in a namespace, or nil if it has
// none. It goes by a filter on lo and not by their pins, which anyone may have
// removed or which may be those of an earlier namespace.
func findMaps(nl *netlink.Handle, backend string) (map[string]*ebpf.Map, error) {
	filters, err := nl.FilterList(lo, netlink.HANDLE_MIN_INGRESS)
	if err != nil {
		return nil, fmt.Errorf("list the filters of lo: %w", err)
	}
	for _, f := range filters {
		anchor, ok := f.(*netlink.BpfFilter)
		if !ok {
			continue
		}
		if anchor.Name != label(backend) {
			return nil, fmt.Errorf("its namespace holds %s, and this is %s; give it a new namespace", anchor.Name, label(backend))
		}
		maps, err := bpfmaps.Of(ebpf.ProgramID(anchor.Id))
		if err == nil && maps[ledgerName] == nil {
			bpfmaps.Close(maps)
			err = errors.New("the ledger is not among them")
		}
		if err != nil {
			return nil, fmt.Errorf("adopt its maps: %w", err)
		}
		return maps, nil
	}
	return nil, nil
}

// attach puts the programs in the place of any older ones, and then sets the
// veths up, so that no frame reaches this namespace's own stack.
func attach(nl *netlink.Handle, backend string, objects *ebpf.Collection, ports []Port) error {
	anchor := objects.Programs["anchor"]
	for name, m := range objects.Maps {
		if isState(name) {
			if err := anchor.BindMap(m); err != nil {
				return fmt.Errorf("bind map %s: %w", name, err)
			}
		}
	}
	filter := func(link netlink.Link, program *ebpf.Program) error {
		index := link.Attrs().Index
		err := nl.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
			LinkIndex: index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
		}})
		if err == nil || errors.Is(err, unix.EEXIST) {
			err = nl.FilterReplace(&netlink.BpfFilter{
				FilterAttrs: netlink.FilterAttrs{
					LinkIndex: index, Parent: netlink.HANDLE_MIN_INGRESS, Handle: 1, Priority: 1, Protocol: unix.ETH_P_ALL,
				},
				Fd: program.FD(), Name: label(backend), DirectAction: true,
			})
		}
		if err == nil {
			err = nl.LinkSetUp(link)
		}
		if err != nil {
			return fmt.Errorf("attach a tc program to %s: %w", link.Attrs().Name, err)
		}
		return nil
	}
	err := filter(lo, anchor)
	for i := 0; i < len(ports) && err == nil; i++ {
		err = errors.Join(
			filter(ports[i].ControlLink, objects.Programs["from_control"]),
			filter(ports[i].WireLink, objects.Programs["from_wire"]))
	}
	return err
}
