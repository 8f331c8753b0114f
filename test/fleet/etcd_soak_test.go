//go:build soak

package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// leaveToEtcd restarts the agents without their lists of peers.
func leaveToEtcd(b *bed.Bed, server *etcdtest.Server) {
	hosts := b.Lab.Client().HostNames()
	for _, host := range hosts {
		path := filepath.Join(b.Lab.Dir(), "hosts", host, "agent.yaml")
		text, err := os.ReadFile(path)
		b.Must(err)
		var config map[string]yaml.Node
		b.Must(yaml.Unmarshal(text, &config))
		delete(config, "peers")
		text, err = yaml.Marshal(config)
		b.Must(err)
		b.Must(os.WriteFile(path, fmt.Appendf(text, "etcd: {endpoints: [%q]}\n", server.Socket), 0o600))
		b.Must(b.Lab.Kill(host))
		b.Must(b.Lab.Start(b.Context(), host))
	}
	for _, host := range hosts {
		b.Await(func() error {
			log, _ := os.ReadFile(filepath.Join(b.Lab.Dir(), "hosts", host, "agent.log"))
			if n := strings.Count(string(log), "etcd tells of a peer"); n < len(hosts)-1 {
				return fmt.Errorf("%s knows of %d peers", host, n)
			}
			return nil
		})
	}
}

func TestLosingEtcdStopsOnlyPlanning(t *testing.T) {
	server := etcdtest.Start(t)
	b := bed.Up(t, "diamond", lab.Options{})
	leaveToEtcd(b, server)
	plan := witness.Plan{
		Paths:      []witness.Path{{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 1000}},
		Neighbours: map[string]int{"r1": 2, "r3": 2},
	}
	validate.Unnoticed(b, plan, validate.Steady, func(*witness.Witness) {
		m := b.Begin(&vroomv1.MigrateRequest{Router: "r2", To: "h4", KeepHome: true, PauseAt: []string{"freeze"}})
		m.Pause()
		server.Stop()
		m.Resume().End(vroomv1.Result_RESULT_DONE)
		expect(b, 1, "cannot restore h2: cannot reach etcd", "restore", "h2", "--etcd", server.URL)

		// An agent that starts now has only its own memory of its peers.
		b.Must(b.Lab.Kill("h4"))
		b.Must(b.Lab.Start(b.Context(), "h4"))
		b.Begin(&vroomv1.MigrateRequest{Router: "r2", To: "h2", DryRun: true}).End(vroomv1.Result_RESULT_FEASIBLE)

		server.Restart()
		if restored := carryOut(b, "restore", "h2", "--etcd", server.URL); len(restored.Moves) != 1 || b.Router("r2").GetHost() != "h2" {
			t.Errorf("restore: %+v", restored)
		}
	})

	// h1's agent started before it knew of h2, and hears of its links all the same.
	b.Tell("r2", "configure", "interface eth1", "shutdown")
	b.Await(func() error {
		if link := b.Sh("r1", "ip link show eth2"); !strings.Contains(link, "NO-CARRIER") {
			return fmt.Errorf("r1 has %s", link)
		}
		return nil
	})
}
