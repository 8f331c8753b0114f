package manifest

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "routers", `
version: 1
routers:
  - name: r1
    host: h1
    daemon: bird
    image: bird3
    dataplane: xdp
    loopbacks: [10.255.0.1/32]
    vrfs: [{name: red, table: 10}]
    ports:
      - {name: eth1, mtu: 1500, vrf: red, acl: [{action: deny, protocol: 6, to_ports: 179}]}
      - {name: eth2}
  - {name: r2, daemon: frr, ports: [{name: eth1}, {name: eth2}]}
links:
  - pseudowire: [r1:eth1, r2:eth1]
  - attachment: {port: r1:eth2, interface: br0}
  - cable: {port: r2:eth2, host: h3, interface: eno1}
`, func(path string) error { _, err := Load(path); return err })
}
