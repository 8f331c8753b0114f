package inventory

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "inventory", `
version: 1
host_defaults: {backends: [kernel], memory: 16GB, idle_watts: 100, peak_watts: 200}
hosts:
  - {name: h1, site: a, transit: true, max_routers: 4, price_by_hour: {0: 0.1}}
  - {name: h2, site: b, backends: [xdp]}
links: [{between: [a, b], capacity: 10G, delay: 5ms, metric: 10}]
routers:
  - {name: r1, host: h1, dataplane: kernel, ports: [{name: eth1, site: a}]}
  - {name: r2, host: h2, max_stretch: 10ms}
pseudowires: [{between: [r1, r2], traffic: 1G}]
policy: {headroom: 20%, dwell: 1h30m}
`, func(path string) error { _, err := Load(path); return err })
}
