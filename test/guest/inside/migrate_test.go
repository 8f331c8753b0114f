//go:build guest

package inside

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/lab"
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

var acrossPair = witness.Plan{
	Paths: []witness.Path{
		{A: witness.End{Node: "pc1", Addr: "10.0.1.2"}, B: witness.End{Node: "pc2", Addr: "10.0.2.2"}, Rate: 100},
		{A: witness.End{Node: "pc1", Addr: "fd00:1::2"}, B: witness.End{Node: "pc2", Addr: "fd00:2::2"}, Rate: 20, Size: 1500},
	},
	Neighbours: map[string]int{"r1": 2},
}

func TestSoftDirty(t *testing.T) {
	b := bed.Up(t, "testdata/pair.clab.yml", lab.Options{Hosts: 2, DirtyTracking: "soft-dirty"})
	t.Log("UP")
	w := witness.Start(b, acrossPair)
	t.Log("CONV")
	b.Run("migration", migration)
	moved := time.Now()
	b.Run("FRR runs as frr", runsAsFRR)
	b.Run("MPLS routes are refused", mplsIsRefused)
	b.Run("VRF is refused", vrfIsRefused)
	w.Hold(deadInterval - time.Since(moved))
	evidence := w.Stop()
	for name, flow := range evidence.Flows {
		t.Logf("%s: %v", name, flow)
	}
	for _, problem := range validate.Noticed(evidence, validate.Steady) {
		t.Error(problem)
	}
}

func migration(b *bed.Bed) {
	m := b.Begin(&vroomv1.MigrateRequest{
		Router: "r2", To: "h1", MaxFreeze: durationpb.New(maxFreeze), PauseAt: []string{"precopy", "freeze", "frozen", "restored"},
	})
	m.Pause()
	start := receivedByAgent(b, "h1")

	// This goes into pages that have been copied once.
	m.Resume().Pause()
	const late = "written-after-precopy"
	b.Tell("r2", "configure", "router bgp", "neighbor fd00:12::1 description "+late)
	if protected := b.Sh("r2", `grep -l '^VmFlags:.* uw' /proc/$(cat /run/frr/bgpd.pid)/smaps || [ $? = 1 ]`); protected != "" {
		b.T.Error("pages are tracked by write protection")
	}

	m.Resume().Pause()
	ahead := receivedByAgent(b, "h1") - start
	m.Resume().Pause()
	frozen := receivedByAgent(b, "h1") - start - ahead
	record := m.Resume().End(vroomv1.Result_RESULT_DONE)
	b.T.Logf("the target's kernel counted %d bytes before the freeze and %d in it; rounds %v, last %v; notes %q",
		ahead, frozen, record.GetRounds(), record.GetLastTransfer(), record.GetNotes())
	b.T.Log(record.GetPhases(), record.GetFreezeSteps())
	if frozen <= 0 || frozen > ahead/4 {
		b.T.Error("the last transfer has not shrunk to a quarter")
	}
	if !strings.Contains(b.Tell("r2", "show running-config bgpd"), late) {
		b.T.Error("what bgpd wrote after the pre-copy is lost")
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

func mplsIsRefused(b *bed.Bed) {
	b.Sh("h1", "modprobe mpls_router")
	b.Sh("r2", "echo 200 >/proc/sys/net/mpls/platform_labels; ip -M route add 100 via inet 10.0.12.1")
	defer b.Sh("r2", "ip -M route del 100")
	wantRefusal(b, "MPLS routes")
}

func vrfIsRefused(b *bed.Bed) {
	b.Sh("r2", "ip link add red type vrf table 10")
	defer b.Sh("r2", "ip link del red")
	wantRefusal(b, "red")
}

func wantRefusal(b *bed.Bed, words string) {
	b.T.Helper()
	record := b.Begin(&vroomv1.MigrateRequest{Router: "r2", To: "h2", MaxFreeze: durationpb.New(maxFreeze)}).End(vroomv1.Result_RESULT_REFUSED)
	if !strings.Contains(record.GetError(), words) {
		b.T.Errorf("the refusal does not say %q", words)
	}
}
