package manifest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/testing/protocmp"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const filtered = `routers:
  - name: pe1
    daemon: frr
    vrfs:
      - {name: red, table: 10, addresses: [10.255.0.1/32]}
      - {name: blue, table: 20}
    ports:
      - name: eth1
        vrf: red
        acl:
          - {action: permit, protocol: tcp, from: 192.0.2.2, to_ports: 179}
          - {action: deny, protocol: 17, to: "2001:db8::/32", from_ports: 1-1023}
`

func TestACLsAndVRFs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "routers.yaml")
	load := func(text string) (*Manifest, error) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return Load(path)
	}
	want := &vroomv1.RouterSpec{}
	if err := prototext.Unmarshal([]byte(`name: "pe1" daemon: "frr" image: "frr"
		vrfs {name: "red" table: 10 addresses: "10.255.0.1/32"} vrfs {name: "blue" table: 20}
		ports {name: "eth1" mtu: 1500 vrf: "red"
			acl {protocol: 6 from: "192.0.2.2" to_ports {first: 179 last: 179}}
			acl {deny: true protocol: 17 to: "2001:db8::/32" from_ports {first: 1 last: 1023}}}`), want); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, must(load(filtered)).routers[0].spec, protocmp.Transform()); diff != "" {
		t.Error(diff)
	}

	for _, c := range []struct{ old, new, want string }{
		{"vrf: red", "vrf: bleu", `:9: pe1 declares no VRF "bleu"; did you mean "blue"?`},
		{"name: blue", "name: eth1", `:6: the name eth1 is taken`},
		{"name: blue", "name: default", `:6: "default" cannot name an interface`},
		{"table: 20", "table: 10", `:6: table 10 is another VRF's`},
		{"table: 20", "table: 254", `:6: VRF blue needs a table`},
		{", table: 20", "", `:6: VRF blue needs a table`},
		{"action: deny", "action: drop", `:12: the action is "drop"`},
		{"protocol: tcp", "protocol: icmp", `:11: ports need the protocol`},
		{"192.0.2.2", "192.0.2.2/24", `:11: 192.0.2.2/24 has bits set`},
		{"to_ports", "to_port", `:11: unknown key "to_port"; did you mean "to_ports"?`},
		{"acl:\n", "acl:\n" + strings.Repeat("          - {action: deny}\n", 255), `:10: more ACL rules than the limit of 256`},
	} {
		if _, err := load(strings.Replace(filtered, c.old, c.new, 1)); err == nil || !strings.HasPrefix(err.Error(), path+c.want) {
			t.Errorf("with %.30q: got %v, want %s", c.new, err, c.want)
		}
	}
}
