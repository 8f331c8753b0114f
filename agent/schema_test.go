package agent

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "agent", `
version: 1
name: h1
underlay: 192.0.2.1
listen: 192.0.2.1:7420
tls: {ca: ca.pem, cert: h1.pem, key: h1.key}
peers: {h2: "192.0.2.2:7420"}
max_routers: 4
xdp_interfaces: [eth1]
dirty_tracking: none
`, func(path string) error { _, err := loadConfig(path); return err })
}
