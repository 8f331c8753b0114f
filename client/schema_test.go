package client

import (
	"testing"

	"github.com/vroom-net/vroom/internal/schema/schematest"
)

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schematest.Agree(t, "config", `
version: 1
current_context: west
contexts:
  - name: west
    tls: {ca: ca.pem, cert: noc.pem, key: noc.key}
    hosts: [{name: h1, socket: api}, {name: h2, address: "192.0.2.2:7420"}]
`, func(path string) error { _, err := LoadConfig(path); return err })
}
