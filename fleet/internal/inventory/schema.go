package inventory

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

func init() {
	needed, ends, backend := schema.Rule{Required: true}, schema.Rule{Required: true, Items: 2}, schema.Rule{Choices: backends}
	schema.Register(schema.Format{
		Name: "inventory", Title: "a fleet's inventory", Type: reflect.TypeFor[File](), Version: version,
		Rules: map[string]schema.Rule{
			"topology.file":          needed,
			"host_defaults.backends": backend,
			"hosts.name":             needed,
			"hosts.backends":         backend,
			"links.between":          ends,
			"routers.name":           needed,
			"routers.dataplane":      backend,
			"routers.ports.name":     needed,
			"pseudowires.between":    ends,
		},
	})
}
