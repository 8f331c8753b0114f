package hypervisor

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/nftables"
	"github.com/vroom-net/vroom/internal/rtnl"
)

var nftablesKey = objectKey{kind: kindNftables}

// largestRuleset leaves it room to grow before it outgrows a message.
const largestRuleset = 32 << 20

// netfilter is a namespace's way to its nftables, opened when first needed.
type netfilter struct {
	conn   *rtnl.Conn
	absent bool
	// last is nil if the ruleset must be read again.
	last *ruleset
	// whole has the next reading include the tracked connections.
	whole bool
}

type ruleset struct {
	generation uint32
	records    records
	transit    []string
}

// dialNetfilter returns nil if the kernel has no netfilter.
func (n *namespace) dialNetfilter() (_ *rtnl.Conn, err error) {
	f := &n.netfilter
	if f.conn == nil && !f.absent {
		if f.conn, err = rtnl.DialProtocol(n.handle, unix.NETLINK_NETFILTER); errors.Is(err, unix.EPROTONOSUPPORT) {
			f.absent, err = true, nil
		}
	}
	return f.conn, err
}

// checkRuleset reports whether the ruleset that was last read is out of date.
// With recount, any is but an empty one.
func (n *namespace) checkRuleset(recount bool) (changed bool, err error) {
	f := &n.netfilter
	f.whole = f.whole || recount
	if f.last == nil || f.conn == nil {
		return false, nil
	}
	generation, err := nftables.Generation(f.conn)
	if changed = generation != f.last.generation || recount && f.last.records != ""; changed {
		f.last = nil
	} else {
		f.whole = false
	}
	return changed, err
}

func (n *namespace) ruleset() (ruleset, error) {
	if last := n.netfilter.last; last != nil {
		return *last, nil
	}
	conn, err := n.dialNetfilter()
	if conn == nil {
		return ruleset{}, err
	}
	rules, generation, err := nftables.Read(conn)
	if err == nil && n.netfilter.whole {
		rules, err = rules.WithConnections(conn)
	}
	if err != nil {
		return ruleset{}, err
	}
	var list []byte
	for _, request := range rules {
		list = appendRecord(list, request.Append)
	}
	n.netfilter.last, n.netfilter.whole = &ruleset{generation, records(list), rules.Transit()}, false
	return *n.netfilter.last, nil
}

func (n *namespace) readNftables(o objects) error {
	rules, err := n.ruleset()
	o.set(nftablesKey, rules.records)
	return err
}

func (s *survey) nftables() error {
	s.kernel.netfilter.whole = true
	rules, err := s.kernel.ruleset()
	if len(rules.records) > largestRuleset {
		s.add("more than %d MiB of nftables rules and tracked connections", largestRuleset>>20)
	}
	s.found = append(s.found, nftables.Ruleset(listIn[nftables.Request](rules.records)).Obstacles()...)
	return err
}

// convergeNftables comes after the links, which chains may name.
func (r *Replica) convergeNftables(round *round) error {
	want, changed := round.objects[nftablesKey]
	if !changed && !round.allObjects {
		return nil
	}
	if want == "" {
		r.kernel.netfilter.last = nil
		if have, err := r.kernel.ruleset(); err != nil || have.records == "" {
			return err
		}
	}
	conn, err := r.kernel.dialNetfilter()
	if conn != nil {
		err = nftables.Ruleset(listIn[nftables.Request](want)).Write(conn)
	} else if err == nil {
		err = errors.New("this kernel has no netfilter")
	}
	if err != nil {
		return fmt.Errorf("rebuild the router's nftables: %w", err)
	}
	return nil
}
