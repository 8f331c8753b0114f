package manifest

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/setup"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const sample = "testdata/routers.yaml"

var hosts = []string{"h1", "h2", "h3"}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestPlace(t *testing.T) {
	got := must(must(Load(sample)).Place(hosts, nil))
	for host, text := range map[string]string{
		"h1": `routers {name: "edge1" daemon: "frr" image: "frr" dataplane: "kernel"
			files {path: "/etc/frr/frr.conf" content: "hostname edge1\n"}
			ports {name: "eth1" mtu: 9000 addresses: ["10.0.12.1/24", "fd00:12::1/64"] pseudowire {host: "h2" router: "core1" port: "eth1"}}
			ports {name: "eth2" mtu: 1500 mac: "02:00:00:00:00:0a" attachment {interface: "br0"}}}`,
		"h2": `routers {name: "core1" daemon: "bird" image: "bird3" dataplane: "xdp" loopbacks: "10.255.0.2/32"
			ports {name: "eth1" mtu: 9000 pseudowire {host: "h1" router: "edge1" port: "eth1"}}
			ports {name: "eth2" mtu: 1500 pseudowire {host: "h3" port: "enp3s0"}}}`,
		"h3": `cables {interface: "enp3s0" mtu: 1500 far {host: "h2" router: "core1" port: "eth2"}}`,
	} {
		want := &vroomv1.ApplyRequest{}
		if err := prototext.Unmarshal([]byte(text), want); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got[host], protocmp.Transform()); diff != "" {
			t.Errorf("%s: %s", host, diff)
		}
	}
}

func TestMovedRouterStaysWhereItIs(t *testing.T) {
	moved := &vroomv1.Router{Host: "h3", Spec: &vroomv1.RouterSpec{Name: "core1", Dataplane: "kernel"}}
	got := must(must(Load(sample)).Place([]string{"h1", "h3"}, []*vroomv1.Router{moved}))
	if got["h3"].GetRouters()[0].GetDataplane() != "kernel" || got["h3"].GetCables()[0].GetFar().GetHost() != "h3" ||
		got["h1"].GetRouters()[0].GetPorts()[0].GetPseudowire().GetHost() != "h3" || !slices.Equal(got["h1"].GetExisting(), []string{"core1"}) {
		t.Errorf("got %v", got)
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	original, dir := string(must(os.ReadFile(sample))), t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ old, new, want string }{
		{"version: 1", "topology: {}", `:3: this is a containerlab topology`},
		{"name: core1", "name: edge1", `:16: router edge1 is declared twice`},
		{"name: core1", "name: ../x", `:16: "../x" cannot name a router`},
		{"host: h2", "host: h9", `:17: there is no host h9; choose from h1, h2, h3`},
		{"host: h2", "", `:16: router core1 needs a host`},
		{"daemon: frr", "daemon: FRR", `:7: unknown daemon "FRR"; did you mean "frr"?`},
		{"dataplane: xdp", "dataplane: dpdk", `:20: unknown dataplane "dpdk"`},
		{"image: bird3", "image: frr", `:19: the image frr does not hold the daemon bird`},
		{"image: bird3", "image: sha256:3", `:19: "sha256:3" is not an image digest`},
		{": frr.conf", ": absent.conf", `:9: cannot read`},
		{"/etc/frr/frr.conf", "/etc/../../x", `:9: "/etc/../../x" is not a file's full path`},
		{"10.0.12.1/24", "10.0.12.1", `:13: "10.0.12.1" is not an address with a prefix length`},
		{"mtu: 9000\n", "mtu: 0\n", `:12: the MTU of eth1 is 0`},
		{"mtu: 9000\n", "mtu: 1500\n", `:26: edge1:eth1 has MTU 1500 and core1:eth1 has 9000`},
		{"02-00", "01-00", `:15: "01-00-00-00-00-0A" is not a unicast MAC`},
		{"{name: eth2}", "{name: eth1}", `:24: port eth1 is declared twice`},
		{"{name: eth2}", "{name: lo}", `:24: "lo" cannot name an interface`},
		{"core1:eth1]", "core2:eth1]", `:26: the file declares no router "core2"; did you mean "core1"?`},
		{"core1:eth1]", "edge1:eth2]", `:26: both ends are on edge1`},
		{"mtu: 9000\n", "mtu: 576\n", `:12: the MTU of eth1 is 576; it must be from 1280`},
		{", core1:eth1]", "]", `:26: a pseudowire joins two ports`},
		{"port: edge1:eth2", "port: edge1:eth1", `:27: edge1:eth1 is already on a link`},
		{"port: edge1:eth2", "port: edge1:ge0", `:27: edge1 has no port "ge0"`},
		{"  - cable", "    cable", `:27: a link is one of`},
		{"host: h3", "host: h4", `:28: there is no host h4`},
	} {
		path := filepath.Join(dir, "routers.yaml")
		if err := os.WriteFile(path, []byte(strings.Replace(original, c.old, c.new, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		m, err := Load(path)
		if err == nil {
			_, err = m.Place(hosts, nil)
		}
		if err == nil || !strings.HasPrefix(err.Error(), path+c.want) {
			t.Errorf("with %q: got %v, want %s", c.new, err, c.want)
		}
	}
}

// oneImage stands any file in for every image.
type oneImage struct{}

func (oneImage) Image(context.Context, string) (setup.Image, error) {
	return setup.Image{Path: sample, Digest: fmt.Sprintf("sha256:%x", sha256.Sum256(must(os.ReadFile(sample))))}, nil
}

type fleet []*agenttest.Agent

func newFleet() fleet { return fleet{{Name: "h1"}, {Name: "h2"}, {Name: "h3"}} }

func (f fleet) connect(t *testing.T, more ...client.Host) *client.Client {
	for _, agent := range f {
		more = append(more, agenttest.Serve(t, agent.Name, agent))
	}
	return agenttest.Connect(t, more...)
}

func (f fleet) contents(t *testing.T) (names []string) {
	for _, agent := range f {
		response := must(agent.ListRouters(t.Context(), nil))
		for _, r := range response.GetRouters() {
			names = append(names, r.GetSpec().GetName())
		}
		for _, c := range response.GetCables() {
			names = append(names, c.GetInterface())
		}
	}
	return names
}

func TestApplyCreatesOnce(t *testing.T) {
	f := newFleet()
	c, m := f.connect(t), must(Load(sample))
	for _, step := range []struct{ dryRun, created bool }{{true, true}, {false, true}, {false, false}} {
		want := []Outcome{{"core1", "h2", "xdp", step.created}, {"edge1", "h1", "kernel", step.created}}
		if got, err := m.Apply(t.Context(), c, oneImage{}, step.dryRun); !slices.Equal(got, want) {
			t.Errorf("%+v: got %v, %v", step, got, err)
		}
	}
}

func TestApplyIsAllOrNothing(t *testing.T) {
	for failing := range 3 {
		for _, inDryRun := range []bool{true, false} {
			f := newFleet()
			f[0].With("edge1", "running")
			f[failing].Refuse = func(request *vroomv1.ApplyRequest) error {
				if request.GetDryRun() == inDryRun {
					return status.Error(codes.Internal, "the disk is full")
				}
				return nil
			}
			_, err := must(Load(sample)).Apply(t.Context(), f.connect(t), oneImage{}, false)
			if left := f.contents(t); err == nil || err.Error() != "the disk is full" || !slices.Equal(left, []string{"edge1"}) {
				t.Errorf("with %s failing: %v, and left %v", f[failing].Name, err, left)
			}
		}
	}
}

func TestFailedApplyLeavesARouterItsCablesAsTheyWere(t *testing.T) {
	for _, want := range [][]string{{"core1"}, {"core1", "enp3s0"}} {
		f := newFleet()
		f[1].With("core1", "running")
		for _, nic := range want[1:] {
			f[2].Cables = append(f[2].Cables, &vroomv1.Cable{Interface: nic, Far: &vroomv1.Pseudowire{Router: "core1"}})
		}
		f[0].Refuse = func(request *vroomv1.ApplyRequest) error {
			if request.GetDryRun() {
				return nil
			}
			return status.Error(codes.Internal, "the disk is full")
		}
		f[1].Refuse = func(request *vroomv1.ApplyRequest) error {
			if !request.GetDryRun() {
				t.Error("the links of core1 were re-pointed")
			}
			return nil
		}
		if _, err := must(Load(sample)).Apply(t.Context(), f.connect(t), oneImage{}, false); err == nil || !slices.Equal(f.contents(t), want) {
			t.Errorf("got %v, and left %v in place of %v", err, f.contents(t), want)
		}
	}
}

func TestInterruptedApplyIsUndone(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	f := newFleet()
	f[1].Refuse = func(request *vroomv1.ApplyRequest) error {
		if !request.GetDryRun() {
			interrupt()
		}
		return nil
	}
	if _, err := must(Load(sample)).Apply(ctx, f.connect(t), oneImage{}, false); err == nil || f.contents(t) != nil {
		t.Errorf("got %v, and left %v", err, f.contents(t))
	}
}

func TestNoRouterIsCreatedThatASilentHostMayHave(t *testing.T) {
	f := newFleet()
	c := f.connect(t, client.Host{Name: "h4", Socket: filepath.Join(t.TempDir(), "none")})
	_, err := must(Load(sample)).Apply(t.Context(), c, oneImage{}, false)
	if err == nil || !strings.Contains(err.Error(), "whether edge1 already runs somewhere: cannot reach h4") || f.contents(t) != nil {
		t.Errorf("got %v, and left %v", err, f.contents(t))
	}
}

func TestNoRouterIsCreatedWhileEtcdCannotListTheHosts(t *testing.T) {
	f, server := newFleet(), etcdtest.Start(t)
	config := f.connect(t).Config()
	config.Etcd.Endpoints = []string{server.URL}
	c := must(client.New(config))
	defer c.Close()
	must(server.Dial().Put(t.Context(), "/vroom/hosts/h4", `{"version":2}`))
	_, err := must(Load(sample)).Apply(t.Context(), c, oneImage{}, false)
	if err == nil || !strings.Contains(err.Error(), "whether edge1 already runs somewhere: the key /vroom/hosts/h4") || f.contents(t) != nil {
		t.Errorf("got %v, and left %v", err, f.contents(t))
	}
}

func FuzzLoad(f *testing.F) {
	// Without files, which would have the fuzzer read this machine's.
	f.Add(strings.Replace(string(must(os.ReadFile(sample))), "    files:\n      /etc/frr/frr.conf: frr.conf\n", "", 1))
	f.Add(`routers: [{name: r, host: h1, daemon: bird, vrfs: [{name: v, table: 7}], ports: [{name: e, vrf: v,
  acl: [{action: deny, from: 10.0.0.0/8, protocol: tcp, to_ports: 1-1023}]}]}]`)
	path := filepath.Join(f.TempDir(), "routers.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "files") {
			t.Skip()
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		m, err := Load(path)
		if err == nil {
			_, err = m.Place(hosts, nil)
		}
		if err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
