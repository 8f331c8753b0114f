//go:build guest

package inside

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

const (
	deadInterval = 9 * time.Second
	// An emulated processor freezes a router for seconds.
	maxFreeze = 25 * time.Second
)

var acrossVRFs = witness.Plan{
	Paths: []witness.Path{
		{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 50},
		{A: witness.End{Node: "pc1", Addr: "fd00:1::2"}, B: witness.End{Node: "pc2", Addr: "fd00:2::2"}, Rate: 20, Size: 1500},
		{A: witness.End{Node: "pc4", Addr: "10.0.1.3"}, B: witness.End{Node: "pc3", Addr: "10.0.2.2"}, Rate: 50},
		{A: witness.End{Node: "pc4", Addr: "10.0.1.3"}, B: witness.End{Node: "pc3", Addr: "10.7.0.1"}, Rate: 20},
	},
	Neighbours: map[string]int{"r1": 2},
}

// shown is what must be the same in r2 wherever it runs.
const shown = `ip vrf show; ip -o link show | cut -d ' ' -f 2,9; ip -4 rule; ip -6 rule; ip -M route; ip -4 route show table all; ip -4 -br address`

func TestMigration(t *testing.T) {
	if output, err := exec.Command("modprobe", "mpls_iptunnel").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	b := bed.Up(t, "testdata/vrfs.clab.yml", lab.Options{Hosts: 2, DirtyTracking: "soft-dirty"})
	// Unpacking FRR would take each host seconds.
	for _, host := range b.Lab.Client().HostNames() {
		b.Sh(host, "mount --bind /payload/images "+filepath.Join(b.Lab.Dir(), "hosts", host, "state", "images"))
	}
	b.Apply("testdata/routers.yaml")
	// The VRF green is not declared, and moves all the same.
	b.Sh("r2", `cd /proc/sys/net/mpls; echo 200 >platform_labels; echo 1 >conf/eth4/input
		ip -M route add 100 via inet 10.0.2.2 dev eth3
		ip link add green up type vrf table 30`)
	w := witness.Start(b, acrossVRFs)
	before := b.Sh("r2", shown)
	b.Run("the kernel data planes use VRF devices", func(b *bed.Bed) {
		expectVRF(b, "h1", "r1", "main", "w1 w2", "10.0.12.0/24")
		expectVRF(b, "h2", "r2", "red", "w1 w2", "10.0.12.0/24")
		expectVRF(b, "h2", "r2", "blue", "w3 w4", "10.0.1.0/24")
	})
	b.Run("soft-dirty", migration)
	moved := time.Now()
	if diff := cmp.Diff(ifindexes.ReplaceAllString(before, ""), ifindexes.ReplaceAllString(b.Sh("r2", shown), "")); diff != "" {
		t.Errorf("r2's network has changed: %s", diff)
	}
	b.Run("FRR runs as frr", runsAsFRR)
	b.Run("VRFs take the fast path", takeFastPath)
	w.Hold(deadInterval - time.Since(moved))
	evidence := w.Stop()
	for name, flow := range evidence.Flows {
		t.Logf("%s: %v", name, flow)
		// An emulated processor promises no rate.
		evidence.Flows[name] = witness.Flow{FlowResult: flow.FlowResult}
	}
	for _, problem := range validate.Noticed(evidence, validate.Steady) {
		t.Error(problem)
	}
}

// ifindexes matches those of the ports' other ends, which are the host's.
var ifindexes = regexp.MustCompile(`@if\d+ *`)

func migration(b *bed.Bed) {
	m := b.Begin(&vroomv1.MigrateRequest{
		Router: "r2", To: "h1", Dataplane: "xdp", MaxFreeze: durationpb.New(maxFreeze), PauseAt: []string{"precopy", "freeze", "frozen", "restored"},
	})
	m.Pause()
	start := receivedByAgent(b, "h1")

	// This goes into pages that have been copied once.
	m.Resume().Pause()
	const late = "written-after-precopy"
	b.Tell("r2", "configure", "router bgp 65002 vrf red", "neighbor fd00:12::1 description "+late)
	if protected := b.Sh("h2", `grep -c '^VmFlags:.* uw' /proc/$(ps -C bgpd -o pid= | tr -d ' ')/smaps 2>&1 || true`); protected != "0" {
		b.T.Errorf("areas of bgpd that are tracked by write protection: %s", protected)
	}

	m.Resume().Pause()
	ahead := receivedByAgent(b, "h1") - start
	m.Resume().Pause()
	frozen := receivedByAgent(b, "h1") - start - ahead
	record := m.Resume().End(vroomv1.Result_RESULT_DONE)
	b.T.Logf("the target's kernel counted %d bytes before the freeze and %d in it; rounds %v, last %v; notes %q",
		ahead, frozen, record.GetRounds(), record.GetLastTransfer(), record.GetNotes())
	for _, phase := range record.GetPhases() {
		b.T.Logf("%s took %v", phase.GetName(), phase.GetDuration().AsDuration().Round(time.Millisecond))
	}
	if frozen <= 0 || frozen > ahead/2 {
		b.T.Error("the last transfer is more than half of the pre-copy")
	}
	if !strings.Contains(b.Tell("r2", "show running-config bgpd"), late) {
		b.T.Error("what bgpd wrote after the pre-copy is lost")
	}
}

// expectVRF looks at a data plane as an operator would.
func expectVRF(b *bed.Bed, host, router, vrf, wires, prefix string) {
	b.T.Helper()
	namespace := filepath.Join(b.Lab.Dir(), "hosts", host, "state", "routers", router, "data0.net")
	script := fmt.Sprintf(`ip -br link show vrf %s | cut -d @ -f 1; ip route show vrf %[1]s %s | head -n 1 | cut -d " " -f 1; ip rule | grep -om 1 l3mdev`, vrf, prefix)
	got := strings.Join(strings.Fields(b.Sh(host, fmt.Sprintf("nsenter --net=%s sh -c '%s'", namespace, script))), " ")
	if want := wires + " " + prefix + " l3mdev"; got != want {
		b.T.Errorf("VRF %s of %s: its wires, route and rule are %q, want %q", vrf, router, got, want)
	}
}

// receivedByAgent counts the bytes that other agents have sent to a host's.
func receivedByAgent(b *bed.Bed, host string) (bytes int) {
	b.T.Helper()
	_, err := fmt.Sscan(b.Sh(host, `ss -Htin sport = :7420 | awk -F bytes_received: '{ n += $2 } END { print n }'`), &bytes)
	b.Must(err)
	return bytes
}

func runsAsFRR(b *bed.Bed) {
	if owners := b.Sh("r2", `for d in zebra ospfd bgpd; do stat -c %U /proc/$(cat /run/frr/$d.pid); done`); owners != "frr\nfrr\nfrr" {
		b.T.Errorf("the daemons run as %q", owners)
	}
}

// Only ARP and neighbour discovery are for r2 itself on these two ports.
func takeFastPath(b *bed.Bed) {
	counters := b.Router("r2").GetCounters()
	for _, port := range []*vroomv1.PortCounters{counters[0], counters[2]} {
		if port.GetPunted()*4 >= port.GetRxPackets() {
			b.T.Errorf("%v", port)
		}
	}
}
