package router

import (
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/dataplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Routes reads back the data plane here.
func (r *Router) Routes(visit func(*pb.FibEntry) error) error {
	var f *forwarder
	if r.locked(func() { f = r.forwarder }); f == nil {
		return status.Errorf(codes.FailedPrecondition, "%s has no data plane on %s", r.name, r.host.Name)
	}
	view := fibView{ports: map[uint32]string{1: "lo"}, hops: map[uint32]dataplane.NextHop{}}
	for i, port := range r.ports() {
		view.ports[uint32(portIndex(i))] = port.GetName()
	}
	// A dump holds up changes to the data plane, so it must not wait for a reader.
	var routes routeList
	err := f.plane.Dump(func(object dataplane.Object) error {
		switch o := object.(type) {
		case dataplane.NextHop:
			view.hops[o.ID] = o
		case dataplane.Route:
			routes.add(o)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return routes.each(func(route dataplane.Route) error { return visit(view.entry(route)) })
}

// fibView shows a route with its next hop spelt out.
type fibView struct {
	ports map[uint32]string
	hops  map[uint32]dataplane.NextHop
}

func (v fibView) entry(route dataplane.Route) *pb.FibEntry {
	target := route.Target
	entry := &pb.FibEntry{Prefix: route.Prefix.String(), Table: route.Table, Metric: target.Metric, Type: target.Action.String()}
	for _, path := range target.Paths {
		entry.Paths = append(entry.Paths, v.path(path, path.Weight))
	}
	switch hop, found := v.hops[target.NextHop]; {
	case !found:
	case hop.Blackhole:
		entry.Type = dataplane.Blackhole.String()
	case len(hop.Members) == 0:
		entry.Paths = append(entry.Paths, v.path(hop.Path, 1))
	default:
		for _, member := range hop.Members {
			entry.Paths = append(entry.Paths, v.path(v.hops[member.ID].Path, member.Weight))
		}
	}
	return entry
}

func (v fibView) path(path dataplane.Path, weight uint16) *pb.FibPath {
	shown := &pb.FibPath{Port: v.ports[path.Port], Weight: uint32(weight)}
	if shown.GetPort() == "" {
		shown.Port = fmt.Sprint("if", path.Port)
	}
	if path.Gateway.IsValid() {
		shown.Gateway = path.Gateway.String()
	}
	return shown
}
