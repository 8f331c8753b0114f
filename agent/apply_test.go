package agent

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/manifest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	"github.com/vroom-net/vroom/internal/setup"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestStaleApplyCreatesNoSecondRouter(t *testing.T) {
	authority := pkitest.New(t)
	c := startAgent(t, authority.Issue("h1", pki.Agent)).client(t, authority.Issue("noc", pki.Operator))
	// The caller saw r1 here, and it has migrated since.
	_, err := manifest.Deploy(t.Context(), c, manifest.Requests{"h1": {
		Routers: []*pb.RouterSpec{{Name: "r1", Daemon: "bird", Image: "bird"}}, Existing: []string{"r1"},
	}}, setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr})
	if routers := must(c.Routers(t.Context())); err == nil || !strings.Contains(err.Error(), "r1 has just left h1") || len(routers) > 0 {
		t.Errorf("got %v, and the routers %v", err, routers)
	}
}

func TestANewCableIsNamedAndCanBeDeleted(t *testing.T) {
	check(t, exec.Command("ip", "link", "add", "nic0", "up", "mtu", "1400", "type", "veth", "peer", "nic1").Run())
	ctx, authority := t.Context(), pkitest.New(t)
	c := startAgent(t, authority.Issue("h1", pki.Agent)).client(t, authority.Issue("noc", pki.Operator))
	request := &pb.ApplyRequest{Cables: []*pb.Cable{{Interface: "nic0", Mtu: 1400, Far: &pb.Pseudowire{Host: "h1", Router: "r1", Port: "eth1"}}}}
	for range 2 {
		for _, want := range [][]string{{"nic0"}, nil} {
			if got := must(c.Apply(ctx, "h1", request)).GetCreatedCables(); !slices.Equal(got, want) {
				t.Errorf("created %v, want %v", got, want)
			}
		}
		check(t, c.DeleteCable(ctx, "h1", "nic0"))
	}
}
