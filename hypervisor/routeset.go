package hypervisor

import (
	"bytes"
	"cmp"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"weak"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// A routeSet is all the routes of one prefix in one table, best first, with
// prefix and table left blank. A million prefixes share a handful of sets. Sets
// never change and are interned, so equal sets are the same pointer; the empty
// set is nil.
type routeSet struct {
	records records
	routes  []rtnl.Route
	// What a data plane is told; nil if no route is alive.
	target *dataplane.Target
}

var interned = struct {
	sync.Mutex
	sets map[records]weak.Pointer[routeSet]
}{sets: map[records]weak.Pointer[routeSet]{}}

func intern(b []byte) (*routeSet, error) {
	if len(b) == 0 {
		return nil, nil
	}
	interned.Lock()
	defer interned.Unlock()
	if s := interned.sets[records(b)].Value(); s != nil {
		return s, nil
	}
	s := &routeSet{records: records(b)}
	var err error
	if s.routes, err = parseRecords[rtnl.Route](s.records); err != nil {
		return nil, err
	}
	s.target = targetOf(s.routes)
	interned.sets[s.records] = weak.Make(s)
	runtime.AddCleanup(s, func(r records) {
		interned.Lock()
		defer interned.Unlock()
		if interned.sets[r].Value() == nil {
			delete(interned.sets, r)
		}
	}, s.records)
	return s, nil
}

// setOf takes routes from other sets, which have been parsed once already.
func setOf(routes []rtnl.Route) *routeSet {
	var b []byte
	for i := range routes {
		b = appendRecord(b, routes[i].Append)
	}
	s, _ := intern(b)
	return s
}

func (s *routeSet) list() []rtnl.Route {
	if s == nil {
		return nil
	}
	return s.routes
}

// A routeParser turns messages into sets of one route without allocating.
type routeParser struct {
	route  rtnl.Route
	buffer []byte
}

// parse returns no set for what is not an IP route.
func (p *routeParser) parse(body []byte) (routeKey, *routeSet, error) {
	r := &p.route
	if err := r.Parse(body); err != nil || r.Cloned || !r.Dst.IsValid() {
		return routeKey{}, nil, err
	}
	key := keyOf(r.Table, r.Dst)
	r.Table, r.Dst = 0, netip.PrefixFrom(r.Dst.Addr(), 0).Masked()
	for i := range r.Hops {
		r.Hops[i].Flags &= unix.RTNH_F_ONLINK | unix.RTNH_F_DEAD
	}
	if key.ipv6 {
		// The kernel keeps them in a ring, and each message starts anywhere on it.
		slices.SortFunc(r.Hops, func(a, b rtnl.Hop) int { return cmp.Or(cmp.Compare(a.Index, b.Index), a.Gateway.Compare(b.Gateway)) })
	}
	if r.Expires {
		// The time left differs at each reading, so only the fact is kept.
		r.Extra = rtnl.AppendUint32(r.Extra, unix.RTA_EXPIRES, math.MaxUint32)
	}
	p.buffer = appendRecord(p.buffer[:0], r.Append)
	set, err := intern(p.buffer)
	return key, set, err
}

// rank orders routes as the kernel prefers them. Those of equal rank stay in
// the order in which they were placed.
func rank(a, b *rtnl.Route) int {
	return cmp.Or(b.Src.Compare(a.Src), cmp.Compare(b.TOS, a.TOS), cmp.Compare(a.Metric, b.Metric))
}

// ambiguous reports whether two routes have the same rank. What a notification
// does to such a set depends on its history.
func (s *routeSet) ambiguous() bool {
	for i := 1; i < len(s.list()); i++ {
		if rank(&s.routes[i-1], &s.routes[i]) == 0 {
			return true
		}
	}
	return false
}

// merges reports whether the kernel joins r and its like into one multipath
// route, as it does with the IPv6 routes that have a gateway.
func merges(r *rtnl.Route) bool {
	return r.Dst.Addr().Is6() && len(r.Hops) > 0 && r.Hops[0].Gateway.IsValid() && r.Protocol != unix.RTPROT_RA
}

func sameWay(a, b rtnl.Hop) bool { return a.Index == b.Index && a.Gateway == b.Gateway }

func identical(a, b *rtnl.Route) bool {
	return rank(a, b) == 0 && a.Type == b.Type && a.Protocol == b.Protocol && a.Scope == b.Scope &&
		a.NextHop == b.NextHop && slices.Equal(a.Hops, b.Hops) && bytes.Equal(a.Extra, b.Extra)
}

// peers returns the range of the routes that have r's rank.
func (s *routeSet) peers(r *rtnl.Route) (from, to int) {
	for from < len(s.routes) && rank(&s.routes[from], r) < 0 {
		from++
	}
	for to = from; to < len(s.routes) && rank(&s.routes[to], r) == 0; {
		to++
	}
	return from, to
}

// with returns s after an RTM_NEWROUTE of one route with the given flags.
func (s *routeSet) with(one *routeSet, flags uint16) *routeSet {
	if s == nil || s == one {
		return one
	}
	r := one.routes[0]
	from, to := s.peers(&r)
	peers := s.routes[from:to]
	sibling := slices.IndexFunc(peers, func(p rtnl.Route) bool { return merges(&p) == merges(&r) })
	switch {
	case flags&unix.NLM_F_EXCL != 0 || len(peers) == 0:
	case slices.ContainsFunc(peers, func(p rtnl.Route) bool { return identical(&p, &r) }):
		return s
	case flags&unix.NLM_F_REPLACE != 0 || merges(&r) && sibling >= 0:
		// The notification of a new hop lists the old ones too.
		from += max(sibling, 0)
		to = from + 1
	case flags&unix.NLM_F_APPEND != 0 || r.Dst.Addr().Is6():
		from = to
	default:
		to = from
	}
	if to-from == len(s.routes) {
		return one
	}
	return setOf(slices.Concat(s.routes[:from], []rtnl.Route{r}, s.routes[to:]))
}

// without returns s after an RTM_DELROUTE of one route.
func (s *routeSet) without(one *routeSet) *routeSet {
	if s == nil || s == one {
		return nil
	}
	r := &one.routes[0]
	from, to := s.peers(r)
	peers := s.routes[from:to]
	i := slices.IndexFunc(peers, func(p rtnl.Route) bool { return identical(&p, r) })
	if i < 0 {
		// The route's flags and timer may have changed unannounced, and an IPv6
		// route may lose some of its hops.
		i = slices.IndexFunc(peers, func(p rtnl.Route) bool {
			return merges(&p) && merges(r) ||
				p.NextHop == r.NextHop && (p.NextHop != 0 || p.Type == r.Type) && slices.EqualFunc(p.Hops, r.Hops, sameWay)
		})
	}
	if i < 0 {
		return s
	}
	routes := slices.Clone(s.routes)
	left := &routes[from+i]
	left.Hops = slices.DeleteFunc(slices.Clone(left.Hops), func(h rtnl.Hop) bool {
		return slices.ContainsFunc(r.Hops, func(gone rtnl.Hop) bool { return sameWay(h, gone) })
	})
	if len(left.Hops) == 0 {
		routes = slices.Delete(routes, from+i, from+i+1)
	}
	return setOf(routes)
}

// filledFrom returns s with the routes of o whose rank it lacks.
func (s *routeSet) filledFrom(o *routeSet) *routeSet {
	if s == nil || s == o {
		return o
	}
	routes := slices.Clone(s.routes)
	for _, r := range o.routes {
		if from, to := s.peers(&r); from == to {
			routes = append(routes, r)
		}
	}
	slices.SortStableFunc(routes, func(a, b rtnl.Route) int { return rank(&a, &b) })
	return setOf(routes)
}

// except returns s less the routes that match.
func (s *routeSet) except(match func(rtnl.Route) bool) *routeSet {
	if !slices.ContainsFunc(s.list(), match) {
		return s
	}
	return setOf(slices.DeleteFunc(slices.Clone(s.routes), match))
}
