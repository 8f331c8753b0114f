package schedule

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "scheduler", `
version: 1
timezone: America/Chicago
timetable: [{from: 23:00, to: 06:00, days: [mon-fri]}]
load: {consolidate_below: 2G, spread_above: 4G}
spread: rebalance
hold: 15m
power:
  command: {on: [/bin/true, "{host}"], off: [/bin/true, "{host}"]}
  timeout: 10m
`, func(path string) error { _, err := LoadConfig(path, nil); return err })
}
