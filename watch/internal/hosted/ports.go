package hosted

import (
	"strings"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// ports are a router's, by name. They tell which gateways are other routers of
// ours, since addresses alone do not: routers may use the same ones.
type ports map[string]*vroomv1.Port

func portsOf(list []*vroomv1.Port) ports {
	p := ports{}
	for _, port := range list {
		p[port.GetName()] = port
	}
	return p
}

// port returns the one under an interface such as eth1 or eth1.100.
func (p ports) port(name string) *vroomv1.Port {
	name, _, _ = strings.Cut(name, ".")
	return p[name]
}

// place names what an address on an interface's link is, alike for all routers.
func (p ports) place(name, address string) string {
	port := p.port(name)
	switch {
	case port.GetPseudowire().GetRouter() != "":
		return "router " + port.GetPseudowire().GetRouter()
	case port.GetAttachment() != nil:
		return address + " on " + port.GetAttachment().GetInterface()
	}
	return ""
}

// places lists those where a router is found.
func (p ports) places(router string, own *vroomv1.RouterAddresses) []string {
	places := []string{"router " + router}
	for _, a := range own.GetAddresses() {
		if p.port(a.GetInterface()).GetAttachment() != nil {
			places = append(places, p.place(a.GetInterface(), a.GetAddress()))
		}
	}
	return places
}

// protocols are the kernel's numbers. Others count as static.
var protocols = map[uint32]engine.Protocol{
	12:  engine.Dynamic, // BIRD
	42:  engine.IGP,     // Babel
	186: engine.BGP,
	187: engine.IGP, // IS-IS
	188: engine.IGP, // OSPF
	189: engine.IGP, // RIP
	190: engine.IGP, // RIPng
	192: engine.IGP, // EIGRP
	197: engine.IGP, // OpenFabric
}

// path returns nil for a route that only says that there is no way.
func (p ports) path(route *vroomv1.BestRoute) *engine.Path {
	switch kind := route.GetType(); {
	case kind == "unreachable" || kind == "prohibit" || kind == "throw":
		return nil
	case len(route.GetPaths()) == 0:
		return &engine.Path{Hops: []engine.Hop{{Name: kind}}}
	}
	path := &engine.Path{Protocol: protocols[route.GetProtocol()]}
	for _, way := range route.GetPaths() {
		port, gateway := way.GetPort(), way.GetGateway()
		hop := engine.Hop{Name: gateway + " on " + port, Peer: gateway, Port: port, Place: p.place(port, gateway)}
		switch {
		case gateway == "":
			hop, path.Protocol = engine.Hop{Name: port, Port: port}, engine.Connected
		case strings.HasPrefix(gateway, "fe80:"):
			hop.Peer += "%" + port
		}
		path.Hops = append(path.Hops, hop)
	}
	return path
}
