package topology

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

// file puts together the parts that the loader decodes one by one.
type file struct {
	Name     string
	Topology struct {
		Defaults             settings
		Kinds, Groups, Nodes map[string]settings
		Links                []struct {
			Endpoints []endpoint
			Settings  linkSettings `yaml:",inline"`
		}
	}
}

func init() {
	needed := schema.Rule{Required: true}
	schema.Register(schema.Format{
		Name: "lab", Title: "a containerlab topology, as far as vroom reads it", Type: reflect.TypeFor[file](), Foreign: true,
		Rules: map[string]schema.Rule{
			"name":                               needed,
			"topology":                           needed,
			"topology.nodes":                     needed,
			"topology.links.endpoints":           {Required: true, Items: 2, Or: reflect.TypeFor[string]()},
			"topology.links.endpoints.node":      needed,
			"topology.links.endpoints.interface": needed,
		},
	})
}
