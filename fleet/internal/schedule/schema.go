package schedule

import (
	"reflect"

	"github.com/vroom-net/vroom/internal/schema"
)

func init() {
	needed := schema.Rule{Required: true}
	schema.Register(schema.Format{
		Name: "scheduler", Title: "the scheduler's timetable and switches", Type: reflect.TypeFor[Config](), Version: configVersion,
		Rules: map[string]schema.Rule{
			"timetable.from":         needed,
			"timetable.to":           needed,
			"load.consolidate_below": needed,
			"load.spread_above":      needed,
			"spread":                 {Choices: spreads},
		},
	})
}
