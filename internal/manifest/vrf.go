package manifest

import (
	"cmp"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type vrfItem struct {
	Name      string   `yaml:"name"`
	Table     uint32   `yaml:"table"`
	Addresses []string `yaml:"addresses"`
}

// compileVRFs also checks the ports that name them.
func (r routerItem) compileVRFs(router yamlfile.Node) (vrfs []*vroomv1.Vrf, err error) {
	if len(r.VRFs) > maxPorts {
		return nil, router.Key("vrfs").Errorf("more VRFs than the limit of %d", maxPorts)
	}
	var names []string
	for i, v := range r.VRFs {
		at := router.Key("vrfs").Index(i)
		if err := cmp.Or(checkInterface(at.Key("name"), v.Name), checkAddresses(at.Key("addresses"), v.Addresses)); err != nil {
			return nil, err
		}
		switch {
		case slices.Contains(names, v.Name) || slices.ContainsFunc(r.Ports, func(p portItem) bool { return p.Name == v.Name }):
			return nil, at.Errorf("the name %s is taken by a port or another VRF", v.Name)
		case dataplane.IsReservedTable(v.Table):
			return nil, at.Errorf("VRF %s needs a table: a number from 1 to 4294967294, other than 253, 254 and 255", v.Name)
		case slices.ContainsFunc(r.VRFs[:i], func(earlier vrfItem) bool { return earlier.Table == v.Table }):
			return nil, at.Key("table").Errorf("table %d is another VRF's", v.Table)
		}
		names, vrfs = append(names, v.Name), append(vrfs, &vroomv1.Vrf{Name: v.Name, Table: v.Table, Addresses: v.Addresses})
	}
	for i, port := range r.Ports {
		if port.VRF != "" && !slices.Contains(names, port.VRF) {
			return nil, router.Key("ports").Index(i).Key("vrf").Errorf("%s declares no VRF %q%s", r.Name, port.VRF, suggest.OrList(port.VRF, names))
		}
	}
	return vrfs, nil
}
