package topology

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "lab", `
name: pair
topology:
  defaults: {kind: linux}
  nodes:
    a: {exec: [ls], env: {N: 1}, sysctls: {net.ipv4.ip_forward: 1}}
    b:
  links:
    - {endpoints: ["a:eth1", "b:eth1"], mtu: 9000, ipv4: [10.0.0.1/24]}
    - {type: veth, endpoints: [{node: a, interface: eth2}, {node: b, interface: eth2}]}
`, func(path string) error { _, err := Load(path); return err })
}
