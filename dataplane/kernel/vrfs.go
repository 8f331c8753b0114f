package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/vrf"
)

// mainVRF has the ports that the router keeps in no VRF of its own.
var mainVRF = dataplane.VRF{Name: "main", Table: dataplane.TableMain}

// vrfs are the VRF devices. Both maps are empty if the kernel has none.
type vrfs struct {
	// devices has their interface indexes, by table.
	devices map[uint32]uint32
	// tableOf has the table of each wire's device.
	tableOf map[uint32]uint32
}

// adoptVRFs finds the devices, or makes the first. A data plane that was filled
// without them stays so, as a wire cannot join one unnoticed.
func (f *fib) adoptVRFs() error {
	if err := f.readVRFs(); err != nil || len(f.devices) > 0 {
		return err
	}
	if usable := vrf.Probe() == nil; usable && len(f.groups) == 0 {
		return f.addVRF(mainVRF)
	}
	return nil
}

func (f *fib) readVRFs() error {
	bodies, err := f.conn.List(unix.RTM_GETLINK, make([]byte, unix.SizeofIfInfomsg))
	if err != nil {
		return fmt.Errorf("list its interfaces: %w", err)
	}
	links := map[uint32]rtnl.Link{}
	for _, body := range bodies {
		var l rtnl.Link
		if err := l.Parse(body); err != nil {
			return err
		}
		links[l.Index] = l
	}
	f.vrfs = vrfs{devices: map[uint32]uint32{}, tableOf: map[uint32]uint32{}}
	for _, l := range links {
		if l.Kind == "vrf" {
			f.devices[l.Table] = l.Index
		} else if l.Master != 0 {
			f.tableOf[l.Index] = links[l.Master].Table
		}
	}
	return nil
}

// addVRF names the device after its table if the VRF's own name is taken here.
func (f *fib) addVRF(v dataplane.VRF) (err error) {
	for _, name := range []string{v.Name, fmt.Sprint("vrf-", v.Table)} {
		device := rtnl.Link{Name: name, Kind: "vrf", Table: v.Table, Flags: unix.IFF_UP, Change: unix.IFF_UP}
		if err = f.conn.Do(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL, device.Append(nil)); !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("make VRF %s: %w", v.Name, err)
	}
	return f.readVRFs()
}

func (f *fib) IsIn(wire uint32, v dataplane.VRF) bool {
	return len(f.devices) == 0 || f.tableOf[wire] == cmp.Or(v, mainVRF).Table
}

func (f *fib) Move(wire uint32, v dataplane.VRF) error {
	v = cmp.Or(v, mainVRF)
	if err := f.Flush(); err != nil {
		return err
	}
	if f.devices[v.Table] == 0 {
		if err := f.addVRF(v); err != nil {
			return err
		}
	}
	neighbours, err := f.Neighbours()
	if err != nil {
		return err
	}
	if err := f.conn.Do(unix.RTM_SETLINK, 0, (&rtnl.Link{Index: wire, Master: f.devices[v.Table]}).Append(nil)); err != nil {
		return fmt.Errorf("put %s in VRF %s: %w", f.wireNames[wire], v.Name, err)
	}
	f.tableOf[wire] = v.Table

	// Linux has taken the wire down and up, and forgotten all about it.
	maps.DeleteFunc(f.hops, func(key hopKey, _ *hop) bool { return key.wire == wire })
	for _, n := range neighbours {
		if n.Port == wire {
			err = errors.Join(err, f.PutNeighbour(n))
		}
	}
	// Rules that name a VRF in place of its table no longer mean the same.
	for _, rules := range slices.Collect(maps.Values(f.rules)) {
		err = errors.Join(err, f.putRules(rules))
	}
	return errors.Join(err, f.deleteEmptyVRFs())
}

func (f *fib) deleteEmptyVRFs() error {
	used := slices.Collect(maps.Values(f.tableOf))
	for table, index := range f.devices {
		if table == mainVRF.Table || slices.Contains(used, table) {
			continue
		}
		if err := f.conn.Do(unix.RTM_DELLINK, 0, (&rtnl.Link{Index: index}).Append(nil)); err != nil {
			return fmt.Errorf("delete the VRF of table %d: %w", table, err)
		}
		delete(f.devices, table)
	}
	return nil
}

// isVRFOf reports whether a table is that of the VRF device over a wire or, for
// wire 0, over every wire.
func (f *fib) isVRFOf(wire, table uint32) bool {
	for each := range f.wireNames {
		if (wire == 0 || wire == each) && f.tableOf[each] != table {
			return false
		}
	}
	return len(f.tableOf) > 0
}

var _ core.VRFDriver = (*fib)(nil)
