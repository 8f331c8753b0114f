package manifest

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

var (
	daemons    = []string{"frr", "bird"}
	dataplanes = []string{"kernel", "xdp"}
)

func init() {
	needed, anInterface := schema.Rule{Required: true}, schema.Rule{Required: true, Pattern: interfaceName}
	schema.Register(schema.Format{
		Name: "routers", Title: "routers and links", Type: reflect.TypeFor[document](), Version: version,
		Rules: map[string]schema.Rule{
			"routers":                    needed,
			"routers.name":               {Required: true, Pattern: routerName},
			"routers.daemon":             {Required: true, Choices: daemons},
			"routers.dataplane":          {Choices: dataplanes},
			"routers.ports.name":         anInterface,
			"routers.ports.mtu":          {Min: minMTU, Max: maxMTU},
			"routers.ports.acl.action":   {Required: true, Choices: []string{"permit", "deny"}},
			"routers.vrfs.name":          anInterface,
			"routers.vrfs.table":         needed,
			"links.pseudowire":           {Items: 2},
			"links.attachment.port":      needed,
			"links.attachment.interface": anInterface,
			"links.cable.port":           needed,
			"links.cable.host":           needed,
			"links.cable.interface":      anInterface,
		},
	})
}
