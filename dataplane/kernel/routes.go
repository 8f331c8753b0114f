package kernel

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// All routes have one metric, so each takes the place of the last. It leaves
// room below for the scaffolding of putHop.
const metric = 1024

// The actions that are types of route. The others are next hops.
var routeTypes = [core.FirstGroup]uint8{
	dataplane.Blackhole:   unix.RTN_BLACKHOLE,
	dataplane.Unreachable: unix.RTN_UNREACHABLE,
	dataplane.Prohibit:    unix.RTN_PROHIBIT,
	dataplane.Throw:       unix.RTN_THROW,
}

func (f *fib) PutRoute(table uint32, prefix netip.Prefix, id core.TargetID) (err error) {
	route := rtnl.Route{Dst: prefix, Table: table, Metric: metric, Protocol: protocol, Type: unix.RTN_UNICAST}
	switch {
	case id >= core.FirstGroup:
		route.NextHop, route.Extra = uint32(id), f.groups[id].metrics
	case routeTypes[id] != 0:
		route.Type = routeTypes[id]
		f.throws6 = f.throws6 || route.Type == unix.RTN_THROW && prefix.Addr().Is6()
	default:
		if route.NextHop, err = f.puntHop(dataplane.Action(id), core.FamilyOf(prefix.Addr())); err != nil {
			return err
		}
	}
	f.buffer = route.Append(f.buffer[:0])
	f.conn.Queue(unix.RTM_NEWROUTE, replace, f.buffer)
	f.newcomers.add(prefix)
	return nil
}

// routeMetrics locks the MTU, as Linux's lookup for BPF heeds no other.
func routeMetrics(mtu uint32) []byte {
	if mtu == 0 {
		return nil
	}
	metrics := rtnl.AppendUint32(rtnl.AppendUint32(nil, unix.RTAX_LOCK, 1<<unix.RTAX_MTU), unix.RTAX_MTU, mtu)
	return rtnl.AppendAttr(nil, unix.RTA_METRICS, metrics)
}

func (f *fib) DeleteRoute(table uint32, prefix netip.Prefix) (err error) {
	if f.newcomers.mayOverlap(prefix) {
		err = errors.Join(f.Flush(), f.settle())
		f.newcomers = newcomers{}
	}
	route := rtnl.Route{Dst: prefix, Table: table, Metric: metric, Scope: unix.RT_SCOPE_NOWHERE}
	f.buffer = route.Append(f.buffer[:0])
	f.conn.Queue(unix.RTM_DELROUTE, 0, f.buffer)
	return err
}

func (f *fib) Routes(visit func(uint32, netip.Prefix, core.TargetID) error) error {
	var route rtnl.Route
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		if err := f.conn.Dump(unix.RTM_GETROUTE, rtnl.RouteFilter(family), func(m rtnl.Message) error {
			// Without IPv6, a request for its routes is answered with IPv4's.
			if err := route.Parse(m.Body); err != nil || m.Body[0] != family {
				return err
			}
			if route.Protocol != protocol || route.Metric != metric || route.Table == slowTable {
				return nil
			}
			return visit(route.Table, route.Dst, targetOf(&route))
		}); err != nil {
			return err
		}
	}
	return nil
}

func targetOf(route *rtnl.Route) core.TargetID {
	if route.NextHop >= uint32(core.FirstGroup) {
		return core.TargetID(route.NextHop)
	}
	if route.NextHop != 0 {
		return core.TargetID(route.NextHop &^ puntHop6)
	}
	for action, routeType := range routeTypes {
		if routeType == route.Type {
			return core.TargetID(action)
		}
	}
	return 0
}
