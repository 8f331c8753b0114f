package hypervisor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

func (r *Replica) convergeLinks(ctx context.Context) error {
	if err := r.convergeVRFs(); err != nil {
		return err
	}
	have, err := r.kernel.links()
	if err != nil {
		return err
	}
	for _, k := range r.want.objects.ordered() {
		if k.kind != kindLink {
			break
		}
		want := firstIn[link](r.want.objects[k]).Link
		i := slices.IndexFunc(have, func(l rtnl.Link) bool { return l.Index == want.Index && l.Name == want.Name })
		if i < 0 {
			return fmt.Errorf("there is no interface %s with index %d here; only the router's ports and VRFs can be moved", want.Name, want.Index)
		}
		if err := r.setLink(ctx, have[i], want); err != nil {
			return fmt.Errorf("interface %s: %w", want.Name, err)
		}
	}
	return nil
}

func (r *Replica) setLink(ctx context.Context, have, want rtnl.Link) error {
	set := func(l rtnl.Link) error {
		l.Index = want.Index
		return r.kernel.Do(unix.RTM_SETLINK, 0, l.Append(nil))
	}
	change := rtnl.Link{Flags: want.Flags, Change: (have.Flags ^ want.Flags) & linkFlags}
	if have.MTU != want.MTU {
		change.MTU = want.MTU
	}
	// Setting an address, even the same one, flushes the neighbours.
	if have.MAC != want.MAC {
		change.MAC = want.MAC
	}
	if change.Change == 0 {
		// With no mask, the kernel would take the flags as all there are.
		change.Flags = 0
	}
	mode := rtnl.Find(rtnl.Find(have.Settings, unix.AF_INET6), unix.IFLA_INET6_ADDR_GEN_MODE)
	if change.Change&change.Flags&unix.IFF_UP == 0 || mode == nil {
		return set(change)
	}

	// The link must come up without making itself a link-local address, which it
	// would test against the original that is still in use.
	const modeNone = 1
	withMode := func(mode ...byte) rtnl.Link {
		return rtnl.Link{Settings: rtnl.AppendAttr(nil, unix.AF_INET6, rtnl.AppendAttr(nil, unix.IFLA_INET6_ADDR_GEN_MODE, mode))}
	}
	if err := set(withMode(modeNone)); err != nil {
		return err
	}
	if err := set(change); err != nil {
		return err
	}
	err := await(ctx, "it to run", func() (bool, error) {
		links, err := r.kernel.links()
		return !slices.ContainsFunc(links, func(l rtnl.Link) bool {
			return l.Index == want.Index && l.Flags&(unix.IFF_LOWER_UP|unix.IFF_RUNNING) == unix.IFF_LOWER_UP
		}), err
	})
	if err != nil {
		return err
	}
	return set(withMode(mode...))
}

// await waits for work that the kernel has deferred to a thread of its own.
func await(ctx context.Context, what string, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, 20*time.Millisecond) {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("wait for %s: %w", what, context.Cause(ctx))
		}
	}
}

// convergeAddresses reproduces the order of the addresses too, which decides
// the source address of the router's own packets.
func (r *Replica) convergeAddresses(ctx context.Context) error {
	have, err := r.kernel.read(kindAddresses)
	if err != nil {
		return err
	}
	var untested []rtnl.Address
	for k, want := range have.changesTo(r.want.objects, kindAddresses) {
		up := firstIn[link](r.want.objects[linkKey(k.id)]).Flags&unix.IFF_UP != 0
		for _, family := range families {
			old, next := oldestFirst(have[k], family), oldestFirst(want, family)
			for len(old) > 0 && len(next) > 0 && oneRecord(old[0].Append) == oneRecord(next[0].Append) {
				old, next = old[1:], next[1:]
			}
			for _, a := range slices.Backward(old) {
				r.kernel.Queue(unix.RTM_DELADDR, 0, a.Append(nil))
			}
			for _, a := range next {
				if family == unix.AF_INET6 && up {
					untested = append(untested, a)
					a.Flags |= unix.IFA_F_NODAD
				}
				r.kernel.Queue(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, a.Append(nil))
			}
		}
	}
	if err := r.kernel.Flush(); err != nil || len(untested) == 0 {
		return err
	}

	// Even without duplicate detection, an address is tentative for a moment.
	// After that it can have its true flags.
	err = await(ctx, "IPv6 addresses", func() (bool, error) {
		addresses, err := r.kernel.addresses()
		return !slices.ContainsFunc(addresses, func(a rtnl.Address) bool {
			return a.Flags&unix.IFA_F_TENTATIVE != 0 &&
				slices.ContainsFunc(untested, func(u rtnl.Address) bool { return u.Index == a.Index && u.Prefix == a.Prefix })
		}), err
	})
	if err != nil {
		return err
	}
	for _, a := range untested {
		r.kernel.Queue(unix.RTM_NEWADDR, unix.NLM_F_REPLACE, a.Append(nil))
	}
	return r.kernel.Flush()
}

// oldestFirst returns a family's addresses in an order that, added one by one,
// gives the order in which they are listed.
func oldestFirst(v records, family uint8) []rtnl.Address {
	list := slices.DeleteFunc(listIn[rtnl.Address](v), func(a rtnl.Address) bool { return rtnl.Family(a.Prefix.Addr()) != family })
	if family == unix.AF_INET6 {
		slices.Reverse(list)
	}
	return list
}
