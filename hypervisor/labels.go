package hypervisor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A label is the record of an MPLS route. A data plane hands labelled frames to
// the namespace, so only a replica needs these.
type label struct{ body []byte }

func (l *label) Parse(b []byte) error {
	if len(b) < unix.SizeofRtMsg || b[0] != unix.AF_MPLS || len(rtnl.Find(b[unix.SizeofRtMsg:], unix.RTA_DST)) != 4 {
		return rtnl.ErrMalformed
	}
	l.body = b
	return nil
}

func (l *label) Append(b []byte) []byte { return append(b, l.body...) }

func (l *label) number() uint32 {
	return binary.BigEndian.Uint32(rtnl.Find(l.body[unix.SizeofRtMsg:], unix.RTA_DST)) >> 12
}

// clearFlags drops those that report the state of its links, which the kernel
// refuses in a request, and returns them.
func (l *label) clearFlags() (flags uint8) {
	flags = uint8(binary.NativeEndian.Uint32(l.body[8:]))
	clear(l.body[8:unix.SizeofRtMsg])
	for hops := rtnl.Find(l.body[unix.SizeofRtMsg:], unix.RTA_MULTIPATH); len(hops) >= unix.SizeofRtNexthop; {
		flags, hops[2] = flags|hops[2], 0
		hops = hops[min(max(int(binary.NativeEndian.Uint16(hops)), unix.SizeofRtNexthop), len(hops)):]
	}
	return flags
}

// labels leaves out the reserved ones, which the kernel makes by itself.
func (n *namespace) labels() ([]label, error) {
	const firstUnreserved = 16
	// Asked for the routes of a family that it lacks, the kernel would dump all
	// the others.
	confs, err := n.List(unix.RTM_GETNETCONF, []byte{unix.AF_MPLS, 0, 0, 0})
	if !slices.ContainsFunc(confs, func(b []byte) bool { return len(b) > 0 && b[0] == unix.AF_MPLS }) {
		return nil, err
	}
	all, err := list[label](n, unix.RTM_GETROUTE, rtnl.RouteFilter(unix.AF_MPLS))
	return slices.DeleteFunc(all, func(l label) bool { return l.number() < firstUnreserved }), err
}

func (n *namespace) readLabels(o objects) error {
	labels, err := n.labels()
	for _, l := range labels {
		l.clearFlags()
		o[objectKey{kind: kindLabel, id: l.number()}] = oneRecord(l.Append)
	}
	return err
}

func (s *survey) deadLabels() error {
	labels, err := s.kernel.labels()
	if i := slices.IndexFunc(labels, func(l label) bool { return l.clearFlags()&unix.RTNH_F_DEAD != 0 }); i >= 0 {
		s.add("MPLS label %d, which has a path over a link that is down", labels[i].number())
	}
	return err
}

func explainLabel(l label, e *rtnl.Error) error {
	if errors.Is(e, unix.EOPNOTSUPP) {
		return fmt.Errorf(`MPLS label %d: this kernel has no MPLS; try "modprobe mpls_router"`, l.number())
	}
	return fmt.Errorf("MPLS label %d: %w", l.number(), e)
}
