package manifest

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const defaultDataplane = "kernel"

// Requests holds what each host is to have.
type Requests = map[string]*vroomv1.ApplyRequest

// Place divides the manifest among the hosts. A router that exists keeps its
// host and its data plane, since changing those is a migration's business.
func (m *Manifest) Place(hosts []string, existing []*vroomv1.Router) (Requests, error) {
	current := map[string]*vroomv1.Router{}
	for _, r := range existing {
		current[r.GetSpec().GetName()] = r
	}
	hostOf := map[string]string{}
	var seen []string
	for _, r := range m.routers {
		if current[r.spec.GetName()] != nil {
			seen = append(seen, r.spec.GetName())
		}
		host := cmp.Or(current[r.spec.GetName()].GetHost(), r.host)
		if host == "" && len(hosts) == 1 {
			host = hosts[0]
		}
		if host == "" {
			return nil, r.at.Errorf("router %s needs a host%s", r.spec.GetName(), suggest.OrList("", hosts))
		}
		if err := checkHost(r.at, host, hosts); err != nil {
			return nil, err
		}
		hostOf[r.spec.GetName()] = host
	}

	requests := Requests{}
	on := func(host string) *vroomv1.ApplyRequest {
		if requests[host] == nil {
			requests[host] = &vroomv1.ApplyRequest{Existing: seen}
		}
		return requests[host]
	}
	for _, r := range m.routers {
		spec := proto.CloneOf(r.spec)
		spec.Dataplane = cmp.Or(current[spec.GetName()].GetSpec().GetDataplane(), spec.GetDataplane(), defaultDataplane)
		for _, port := range spec.GetPorts() {
			if far := port.GetPseudowire(); far.GetRouter() != "" {
				far.Host = hostOf[far.GetRouter()]
			}
		}
		request := on(hostOf[spec.GetName()])
		request.Routers = append(request.Routers, spec)
	}
	for _, c := range m.cables {
		if err := checkHost(c.at, c.host, hosts); err != nil {
			return nil, err
		}
		far := &vroomv1.Pseudowire{Host: hostOf[c.far.router], Router: c.far.router, Port: c.far.port.GetName()}
		request := on(c.host)
		request.Cables = append(request.Cables, &vroomv1.Cable{Interface: c.nic, Far: far, Mtu: c.far.port.GetMtu()})
	}
	return requests, nil
}

func checkHost(at yamlfile.Node, host string, hosts []string) error {
	if slices.Contains(hosts, host) {
		return nil
	}
	return at.Key("host").Errorf("there is no host %s%s", host, suggest.OrList(host, hosts))
}
