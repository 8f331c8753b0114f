package hypervisor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// The kinds of link that a router can move with.
const (
	kindOfPort = "veth"
	kindOfVRF  = "vrf"
)

// links returns them in the order of their indexes.
func (o objects) links() (links []link) {
	for k, v := range o {
		if k.kind == kindLink {
			links = append(links, firstIn[link](v))
		}
	}
	slices.SortFunc(links, func(a, b link) int { return cmp.Compare(a.Index, b.Index) })
	return links
}

// vrfOf returns the VRF that a link is in, or zero.
func (o objects) vrfOf(l link) link {
	if master := firstIn[link](o[linkKey(l.Master)]); master.Kind == kindOfVRF {
		return master
	}
	return link{}
}

// spellOutVRFs returns what a translated rule means for a data plane, whose
// rules know ports and tables but no VRFs.
func (o objects) spellOutVRFs(original rule, r dataplane.Rule) (out []dataplane.Rule) {
	l3mdev := rtnl.Find(original.attrs, unix.FRA_L3MDEV) != nil && !original.inverted()
	in := firstIn[link](o[linkKey(r.InPort)])
	if !l3mdev && in.Kind != kindOfVRF && o.vrfOf(in).Index == 0 {
		return []dataplane.Rule{r}
	}
	for _, port := range o.links() {
		vrf, each := o.vrfOf(port), r
		if vrf.Index == 0 || r.InPort != 0 && r.InPort != port.Index && r.InPort != vrf.Index {
			continue
		}
		switch each.InPort = port.Index; {
		case r.InPort != 0:
			// Whether iif means the port or its VRF depends on the IP version and
			// on the kernel's, so the kernel is asked.
			each.Action, each.Table = dataplane.SlowPath, 0
		case r.Action == dataplane.Forward:
			each.Table = vrf.Table
		}
		out = append(out, each)
	}
	return out
}

// convergeVRFs makes the VRF devices, and puts each link in its own.
func (r *Replica) convergeVRFs() error {
	have, err := r.kernel.links()
	if err != nil {
		return err
	}
	want := r.want.objects.links()
	same := func(a, b rtnl.Link) bool {
		return a.Index == b.Index && a.Name == b.Name && a.Kind == b.Kind && a.Table == b.Table
	}
	for _, l := range have {
		if l.Kind == kindOfVRF && !slices.ContainsFunc(want, func(w link) bool { return same(w.Link, l) }) {
			err = errors.Join(err, r.kernel.Do(unix.RTM_DELLINK, 0, (&rtnl.Link{Index: l.Index}).Append(nil)))
		}
	}
	for _, w := range want {
		if w.Kind == kindOfVRF && !slices.ContainsFunc(have, func(l rtnl.Link) bool { return same(w.Link, l) }) {
			err = errors.Join(err, r.addVRF(w.Link))
		}
	}
	if err != nil {
		return err
	}
	if have, err = r.kernel.links(); err != nil {
		return err
	}
	for _, l := range have {
		vrf := r.want.objects.vrfOf(firstIn[link](r.want.objects[linkKey(l.Index)]))
		if l.Master == vrf.Index {
			continue
		}
		// The kernel would take the link down and up again, and it would make
		// itself addresses.
		down := (&rtnl.Link{Index: l.Index, Change: unix.IFF_UP}).Append(nil)
		if err := r.kernel.Do(unix.RTM_SETLINK, 0, rtnl.AppendUint32(down, unix.IFLA_MASTER, vrf.Index)); err != nil {
			return fmt.Errorf("put %s in its VRF: %w", l.Name, err)
		}
	}
	return nil
}

func (r *Replica) addVRF(l rtnl.Link) error {
	err := r.kernel.Do(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL, (&rtnl.Link{Index: l.Index, Name: l.Name, Kind: l.Kind, Table: l.Table}).Append(nil))
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = errors.New("this kernel has no VRF devices (CONFIG_NET_VRF)")
	}
	if err != nil {
		return fmt.Errorf("make VRF %s with index %d: %w", l.Name, l.Index, err)
	}
	return nil
}
