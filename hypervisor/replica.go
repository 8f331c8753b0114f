package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// A Replica is a sink that makes a namespace the same as the mirrored one, so
// that routing daemons can be restored into it. The namespace must have links
// of the same names and indexes, with a carrier wherever a next-hop object uses
// one, but for VRFs, which it makes. It should have the same sysctls ([WriteSysctls]). Its feed must start
// [FromSnapshot].
//
// Nothing else may change the namespace meanwhile, and it must carry no
// traffic: a replica, unlike a data plane, may break before it makes.
type Replica struct {
	mu     sync.Mutex
	kernel *namespace
	want   *state
	buffer []byte
}

// NewReplica returns a replica in ns, which remains the caller's.
func NewReplica(ns netns.NsHandle) (*Replica, error) {
	kernel, err := openNamespace(ns)
	if err != nil {
		return nil, err
	}
	kernel.OnError = explain
	return &Replica{kernel: kernel}, nil
}

// Close waits for any round under way. Once it returns, the replica never
// touches the namespace again.
func (r *Replica) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.kernel != nil {
		r.kernel.close()
		r.kernel, r.want = nil, nil
	}
	return nil
}

func (r *Replica) apply(ctx context.Context, round *round) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.kernel == nil:
		return errClosed
	case round.allRoutes:
		r.want = newState()
	case r.want == nil || round.allObjects:
		return errors.New("a replica must be fed from a snapshot")
	}

	// The kernel answers a change of links or addresses with changes of its own.
	simple := !round.allRoutes
	for k, v := range round.objects {
		simple = simple && k.kind > kindAddresses && (k.kind != kindNextHop || replaceable(r.want.objects[k], v))
	}
	if simple {
		simple = r.change(ctx, r.want.objects, &r.want.routes, round.objects, &round.routes) == nil
	}
	for k, v := range round.objects {
		r.want.setObject(k, v)
	}
	for k, set := range round.routes.all() {
		r.want.setRoute(k, r.want.routes.get(k), set)
	}
	if !simple {
		if err := r.converge(ctx); err != nil {
			return fmt.Errorf("rebuild the router's namespace: %w", err)
		}
	}
	return r.convergeNftables(round)
}

// converge reads the namespace and corrects whatever differs.
func (r *Replica) converge(ctx context.Context) error {
	if err := r.convergeLinks(ctx); err != nil {
		return err
	}
	if err := r.convergeAddresses(ctx); err != nil {
		return err
	}
	err := r.convergeRouting(ctx, false)
	if refusal := (*rtnl.Error)(nil); errors.As(err, &refusal) {
		err = r.convergeRouting(ctx, true)
	}
	return err
}

func (r *Replica) convergeRouting(ctx context.Context, scaffold bool) error {
	have, err := r.kernel.read(kindNextHop)
	if err != nil {
		return err
	}
	for k, v := range have.changesTo(r.want.objects, kindNextHop) {
		if v == "" || !replaceable(have[k], v) {
			r.queueObject(k, have[k], "")
		}
	}
	if err := r.kernel.Flush(); err != nil {
		return err
	}

	if have, err = r.kernel.read(kindNeighbour, kindNextHop, kindRules, kindLabel); err != nil {
		return err
	}
	changes := have.changesTo(r.want.objects, kindNextHop)
	maps.Copy(changes, have.changesTo(r.want.objects, kindNeighbour))
	maps.Copy(changes, have.changesTo(r.want.objects, kindRules))
	maps.Copy(changes, have.changesTo(r.want.objects, kindLabel))
	haveRoutes, err := r.kernel.readAllRoutes(0)
	if err != nil {
		return err
	}
	routes := new(routeTable)
	for k := range haveRoutes.all() {
		if r.want.routes.get(k) == nil {
			routes.put(k, nil)
		}
	}
	for k, set := range r.want.routes.all() {
		if haveRoutes.get(k) != set {
			routes.put(k, set)
		}
	}

	if !scaffold {
		return r.change(ctx, have, haveRoutes, changes, routes)
	}
	r.queueScaffold(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_APPEND)
	// What is refused here is a duplicate, or on a link that is down.
	_ = r.kernel.Flush()
	err = r.change(ctx, have, haveRoutes, changes, routes)
	r.queueScaffold(unix.RTM_DELROUTE, 0)
	_ = r.kernel.Flush()
	return err
}

// queueScaffold adds or deletes a host route to every gateway, and a local one
// for every IPv4 source address. The kernel checks those only when a route is
// added, so a namespace may hold routes that could not be added to it as it is.
func (r *Replica) queueScaffold(typ, flags uint16) {
	queue := func(ip netip.Addr, index uint32, routeType, scope uint8) {
		route := rtnl.Route{
			Dst: netip.PrefixFrom(ip, ip.BitLen()), Table: unix.RT_TABLE_LOCAL, Metric: 1<<32 - 1,
			Type: routeType, Scope: scope, Protocol: unix.RTPROT_STATIC, Hops: []rtnl.Hop{{Index: index}},
		}
		r.kernel.Queue(typ, flags, route.Append(nil))
	}
	for g := range r.want.gateways {
		queue(g.ip, g.index, unix.RTN_UNICAST, unix.RT_SCOPE_LINK)
	}
	for set := range r.want.sets {
		for _, route := range set.routes {
			if source := rtnl.Find(route.Extra, unix.RTA_PREFSRC).Addr(); source.Is4() {
				queue(source, loopback, unix.RTN_LOCAL, unix.RT_SCOPE_HOST)
			}
		}
	}
}

// change makes changes to a namespace that holds have and haveRoutes.
func (r *Replica) change(ctx context.Context, have objects, haveRoutes *routeTable, changes objects, routes *routeTable) error {
	// Routes without a gateway come first, since they are how gateways are reached.
	for k, set := range routes.all() {
		if !viaGateway(set) && ctx.Err() == nil {
			r.queueRoutes(k, haveRoutes.get(k), set)
		}
	}
	keys := changes.ordered()
	for _, k := range keys {
		if changes[k] != "" {
			r.queueObject(k, have[k], changes[k])
		}
	}
	for k, set := range routes.insideOut() {
		if viaGateway(set) && ctx.Err() == nil {
			r.queueRoutes(k, haveRoutes.get(k), set)
		}
	}
	for _, k := range keys {
		if changes[k] == "" {
			r.queueObject(k, have[k], "")
		}
	}
	return errors.Join(r.kernel.Flush(), context.Cause(ctx))
}

func viaGateway(s *routeSet) bool {
	return slices.ContainsFunc(s.list(), func(r rtnl.Route) bool {
		return r.NextHop != 0 || len(r.Hops) > 0 && r.Hops[0].Gateway.IsValid()
	})
}

// queueObject changes a neighbour, a next hop, a label or a family's rules.
func (r *Replica) queueObject(k objectKey, old, next records) {
	const put = unix.NLM_F_CREATE | unix.NLM_F_REPLACE
	queue := func(typ, flags uint16, v records) {
		for body := range v.bodies() {
			r.kernel.Queue(typ, flags, body)
		}
	}
	switch {
	case k.kind == kindNftables, k.kind == kindDetours:
	case k.kind == kindLabel && next != "":
		queue(unix.RTM_NEWROUTE, put, next)
	case k.kind == kindLabel:
		queue(unix.RTM_DELROUTE, 0, old)
	case k.kind == kindRules:
		// A deletion takes the first rule that is at least as specific, so the
		// only one that can be named safely is the first of all.
		queue(unix.RTM_DELRULE, 0, old)
		queue(unix.RTM_NEWRULE, unix.NLM_F_CREATE, next)
	case k.kind == kindNeighbour && next != "":
		queue(unix.RTM_NEWNEIGH, put, next)
	case k.kind == kindNeighbour:
		r.kernel.Queue(unix.RTM_DELNEIGH, 0, (&rtnl.Neighbour{Index: k.id, IP: k.ip}).Append(nil))
	case next != "":
		queue(unix.RTM_NEWNEXTHOP, put, next)
	default:
		r.kernel.Queue(unix.RTM_DELNEXTHOP, 0, (&rtnl.NextHop{ID: k.id}).Append(nil))
	}
}

// ownedByAddress matches the IPv6 routes that are part of an address, and come
// and go with it.
func ownedByAddress(r rtnl.Route) bool {
	return r.Dst.Addr().Is6() && r.Protocol == unix.RTPROT_KERNEL && (r.Type == unix.RTN_LOCAL || r.Type == unix.RTN_ANYCAST)
}

func isDead(h rtnl.Hop) bool { return h.Flags&unix.RTNH_F_DEAD != 0 }

func (r *Replica) queueRoutes(k routeKey, oldSet, nextSet *routeSet) {
	oldSet, nextSet = oldSet.except(ownedByAddress), nextSet.except(ownedByAddress)
	if oldSet == nextSet {
		return
	}
	queue := func(typ, flags uint16, route rtnl.Route) {
		route.Dst, route.Table = k.prefix(), k.table
		r.buffer = route.Append(r.buffer[:0])
		r.kernel.Queue(typ, flags, r.buffer)
	}
	old, next := oldSet.list(), nextSet.list()
	var flags uint16 = unix.NLM_F_CREATE | unix.NLM_F_APPEND
	if len(old) == 1 && len(next) == 1 && rank(&old[0], &next[0]) == 0 && !slices.ContainsFunc(next[0].Hops, isDead) {
		old, flags = nil, unix.NLM_F_CREATE|unix.NLM_F_REPLACE
	}
	for _, route := range old {
		if route.NextHop != 0 {
			// The type that the kernel reports may be that of the next hop.
			route.Type = unix.RTN_UNSPEC
		}
		queue(unix.RTM_DELROUTE, 0, route)
	}
	for _, route := range next {
		// The kernel keeps a dead hop but takes none; Preflight names them.
		if slices.ContainsFunc(route.Hops, isDead) {
			if route.Hops = slices.DeleteFunc(slices.Clone(route.Hops), isDead); len(route.Hops) == 0 {
				continue
			}
		}
		queue(unix.RTM_NEWROUTE, flags, route)
	}
}

// explain names what a refused request was about. What is to be deleted may be
// gone already: a neighbour by age, a group with its last member.
func explain(e *rtnl.Error) error {
	body := e.Request.Body
	switch e.Request.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if l := (label{}); l.Parse(body) == nil {
			return explainLabel(l, e)
		}
		var r rtnl.Route
		_ = r.Parse(body)
		return fmt.Errorf("route %s table %d: %w", r.Dst, r.Table, e)
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		var a rtnl.Address
		_ = a.Parse(body)
		return fmt.Errorf("address %s on interface %d: %w", a.Prefix, a.Index, e)
	case unix.RTM_DELNEIGH, unix.RTM_DELNEXTHOP:
		if e.Errno == unix.ENOENT {
			return nil
		}
	case unix.RTM_NEWNEIGH:
		var n rtnl.Neighbour
		_ = n.Parse(body)
		return fmt.Errorf("neighbour %s on interface %d: %w", n.IP, n.Index, e)
	case unix.RTM_NEWNEXTHOP:
		var h rtnl.NextHop
		_ = h.Parse(body)
		return fmt.Errorf("next hop %d: %w", h.ID, e)
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		var r rule
		_ = r.Parse(body)
		return fmt.Errorf("rule %d: %w", rtnl.Find(r.attrs, unix.FRA_PRIORITY).Uint32(), e)
	}
	return e
}
