package client

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

func init() {
	needed := schema.Rule{Required: true}
	schema.Register(schema.Format{
		Name: "config", Title: "hosts and contexts", Type: reflect.TypeFor[configFile](), Version: configVersion,
		Rules: map[string]schema.Rule{"hosts.name": needed, "contexts.name": needed, "contexts.hosts.name": needed},
	})
}
