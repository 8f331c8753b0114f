package agent

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

func init() {
	schema.Register(schema.Format{
		Name: "agent", Title: "an agent's configuration", Type: reflect.TypeFor[configFile](), Version: configVersion,
		Rules: map[string]schema.Rule{"underlay": {Required: true}, "dirty_tracking": {Choices: trackingMethods}},
	})
}
