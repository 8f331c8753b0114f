package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/internal/agenttest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type outcome struct {
	Status         int
	Stdout, Stderr string
}

func vroom(ctx context.Context, line string) outcome {
	var stdout, stderr bytes.Buffer
	status := run(ctx, append([]string{}, strings.Fields(line)...), nil, &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

func parse[M proto.Message](m M, text string) M {
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		panic(err)
	}
	return m
}

// player is h1. It answers a migration with a series of records.
type player struct {
	*agenttest.Agent
	records []string
	// If set, it is called after the last record, and the stream stays open.
	then      func()
	requested chan *vroomv1.MigrateRequest
}

func (p player) record(text string) *vroomv1.Migration {
	return parse(&vroomv1.Migration{}, `id: "m1" router: "r1" from: "h1" to: "h2" `+text)
}

func (p player) Migrate(_ context.Context, request *vroomv1.MigrateRequest) (*vroomv1.MigrateResponse, error) {
	p.requested <- request
	return &vroomv1.MigrateResponse{Migration: p.record("result: RESULT_RUNNING")}, nil
}

func (p player) WatchMigration(_ *vroomv1.WatchMigrationRequest, stream vroomv1.AgentService_WatchMigrationServer) error {
	for _, text := range p.records {
		if err := stream.Send(&vroomv1.WatchMigrationResponse{Migration: p.record(text)}); err != nil {
			return err
		}
	}
	if p.then != nil {
		p.then()
		<-stream.Context().Done()
	}
	return nil
}

func newPlayer(records ...string) player {
	return player{Agent: (&agenttest.Agent{Name: "h1"}).With("r1", "running"), records: records, requested: make(chan *vroomv1.MigrateRequest, 1)}
}

// configure serves h1, and lists an h2 whose agent is down.
func configure(t *testing.T, h1 vroomv1.AgentServiceServer) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	content := fmt.Sprintf("hosts: [{name: h1, socket: %s}, {name: h2, socket: none}]", agenttest.Serve(t, "h1", h1).Socket)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("VROOM_CONFIG", path)
}

func TestWrongUsageExitsWith2(t *testing.T) {
	configure(t, newPlayer())
	for line, want := range map[string]string{
		"":                                    "Usage:",
		"migarte r1 --to h2":                  `did you mean "migrate"?`,
		"get":                                 "routers",
		"get ruoters":                         `did you mean "routers"?`,
		"get routes":                          "needs ROUTER",
		"get routers extra":                   `unexpected argument "extra"`,
		"get routers -o yaml":                 "use text or json",
		"migrate r1 --to=":                    "--to is empty",
		"migrate r1 --to h2 --allow-spof":     "for choosing a host",
		"drain":                               "needs HOST",
		"drain h1 --parallel 0":               "at least 1",
		"get hosts --etcd e1:2379":            "a URL with a port",
		"migrate r1 h2":                       `the form is "vroom migrate ROUTER [--to HOST]"`,
		"migrate r1 --to h2 --max-freeze 300": "such as 300ms",
		"exec r1 vtysh -c x":                  "put -- before the command",
		"status":                              "choose from",
		"migrate r1 --too h2":                 `did you mean "--to"?`,
		"migrate r1 --to h2 --bandwidth 2MB":  "bits a second",
		"migrate r1 --to h2 --max-freeze 0":   "above zero",
		"migrate r1 --to h2 --dataplane dpdk": "kernel or xdp",
		"exec r1":                             "then a command",
		"apply":                               "needs -f FILE",
		"setup quagga":                        "choose from criu",
		"pki issue h1":                        "--role must be",
	} {
		if got := vroom(t.Context(), line); got.Status != 2 || got.Stdout != "" || !strings.Contains(got.Stderr, want) {
			t.Errorf("vroom %s: got %+v, want %s", line, got, want)
		}
	}
}

func TestGetWarnsOfSilentHosts(t *testing.T) {
	h1 := &agenttest.Agent{Name: "h1", Routers: []*vroomv1.Router{
		parse(&vroomv1.Router{}, `host: "h1" state: "running" spec {name: "r1" daemon: "frr" dataplane: "xdp"
			ports {name: "eth1" mtu: 1500 pseudowire {host: "h1" router: "r2" port: "eth1"}}
			ports {name: "eth2" mtu: 1500 attachment {interface: "br0"}}}`),
		parse(&vroomv1.Router{}, `host: "h1" state: "stopped" problem: "bird ended" spec {name: "r2" daemon: "bird" dataplane: "kernel"
			ports {name: "eth1" mtu: 1500 pseudowire {host: "h1" router: "r1" port: "eth1"}}
			ports {name: "eth2" mtu: 9000 pseudowire {host: "h2" port: "enp1"}}}`),
	}}
	configure(t, h1)
	for line, want := range map[string]string{
		"get routers": `NAME  HOST  DAEMON  DATAPLANE  PORTS  STATE
r1    h1    frr     xdp        2      running
r2    h1    bird    kernel     2      stopped (bird ended)
`,
		"get links": `KIND        A              B              MTU
pseudowire  r1:eth1 on h1  r2:eth1 on h1  1500
attachment  r1:eth2 on h1  br0 on h1      1500
cable       r2:eth2 on h1  enp1 on h2     9000
`,
		"get migrations -o json": "[]\n",
	} {
		got := vroom(t.Context(), line)
		if got.Status != 0 || got.Stdout != want || !strings.HasPrefix(got.Stderr, "warning: cannot reach h2") {
			t.Errorf("vroom %s: got %+v", line, got)
		}
	}
	var routers []struct{ Name, Host, Dataplane, State string }
	if err := json.Unmarshal([]byte(vroom(t.Context(), "get routers -o json").Stdout), &routers); err != nil || fmt.Sprint(routers) != "[{r1 h1 xdp running} {r2 h1 kernel stopped}]" {
		t.Errorf("got %v, %v", routers, err)
	}
}

const (
	inPrecopy = `result: RESULT_RUNNING phases {name: "preflight" duration {nanos: 2500000}} phases {name: "precopy"} `
	finished  = `result: RESULT_DONE phases {name: "preflight" duration {nanos: 2500000}} phases {name: "precopy" duration {seconds: 1}}
		freeze {nanos: 80000000} predicted_freeze {nanos: 75000000} total {seconds: 2} rounds {bytes: 40000000} rounds {bytes: 9000}
		last_transfer {bytes: 500} sent_bytes: 3000000 notes: "no stand-in"`
)

func TestMigrateReports(t *testing.T) {
	for name, c := range map[string]struct {
		records []string
		want    outcome
	}{
		"done": {[]string{inPrecopy, inPrecopy + `paused_at: "freeze"`, finished}, outcome{0, `r1 moved from h1 to h2 (migration m1)
  freeze  80 ms (predicted 75 ms)
  total   2.00 s
  rounds  2 (40.0 MB, 9 kB); then 500 B in the freeze
  sent    3.0 MB, compressed
  note    no stand-in
`, `preflight   2.5 ms
paused at freeze; go on with "vroom resume m1"
precopy     1.00 s  rounds: 2 (40.0 MB, 9 kB)
`}},
		"feasible": {[]string{`result: RESULT_FEASIBLE predicted_freeze {nanos: 75000000} budget {seconds: 2}
			timers {protocol: "BFD" port: "eth1" neighbour: "10.0.0.2" timeout {nanos: 150000000} covered: true}`}, outcome{0, `r1 can move from h1 to h2; nothing was changed
  predicted freeze  75 ms
  budget            2.00 s
  tightest timer    BFD on eth1 with 10.0.0.2 gives up after 150 ms; the stand-in covers it
`, ""}},
		"refused": {[]string{`result: RESULT_REFUSED error: "the MTU is too small" phases {name: "preflight" duration {}}`},
			outcome{1, "", "vroom: the MTU is too small\n"}},
		"rolled back": {[]string{`result: RESULT_ROLLED_BACK error: "CRIU failed"`},
			outcome{1, "r1 still runs on h1 (migration m1 was rolled back)\n", "vroom: CRIU failed\n"}},
	} {
		configure(t, newPlayer(c.records...))
		if diff := cmp.Diff(c.want, vroom(t.Context(), "migrate r1 --to h2")); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestMigrateFlagsAndJSON(t *testing.T) {
	h1 := newPlayer(finished)
	configure(t, h1)
	got := vroom(t.Context(), "migrate r1 --to h2 --dataplane xdp --max-freeze 1s --bandwidth 200M --pause-at frozen,eth1 -o json")
	want := parse(&vroomv1.MigrateRequest{}, `router: "r1" to: "h2" dataplane: "xdp" max_freeze {seconds: 1} bandwidth: 200000000 pause_at: ["frozen", "eth1"]`)
	if request := <-h1.requested; !proto.Equal(request, want) {
		t.Errorf("asked for %v", request)
	}
	var compact bytes.Buffer
	const start = `{"id":"m1","router":"r1","from":"h1","to":"h2","result":"done","freeze_ms":80,"total_ms":2000,` +
		`"phases":[{"name":"preflight","start_ms":0,"duration_ms":2.5},{"name":"precopy","start_ms":0,"duration_ms":1000}],`
	if err := json.Compact(&compact, []byte(got.Stdout)); err != nil || !strings.HasPrefix(compact.String(), start) || strings.Contains(got.Stdout, "null") {
		t.Errorf("got %s, %v", &compact, err)
	}
}

func TestInterruptDetaches(t *testing.T) {
	ctx, interrupt := context.WithTimeout(t.Context(), time.Minute)
	defer interrupt()
	h1 := newPlayer(inPrecopy)
	h1.then = interrupt
	configure(t, h1)
	if got := vroom(ctx, "migrate r1 --to h2"); got.Status != 1 || got.Stdout != "" || !strings.Contains(got.Stderr, `"vroom abort m1"`) {
		t.Errorf("got %+v", got)
	}
}
