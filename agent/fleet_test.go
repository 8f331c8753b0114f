package agent

import (
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestEachHoldersCordonOutlastsARestart(t *testing.T) {
	check(t, exec.Command("ip", "link", "add", "nic2", "up", "mtu", "1400", "type", "veth", "peer", "nic3").Run())
	ctx, authority := t.Context(), pkitest.New(t)
	a, noc := startAgent(t, authority.Issue("h1", pki.Agent)), authority.Issue("noc", pki.Operator)
	c := a.client(t, noc)
	for _, want := range []bool{true, false} {
		if must(c.Cordon(ctx, "h1", "", map[bool]string{true: "new fan"}[want])).GetChanged() != want {
			t.Errorf("changed is not %v", want)
		}
	}
	must(c.Cordon(ctx, "h1", "scheduler", ""))
	_, err := c.Cordon(ctx, "h1", "night shift", "")
	wantError(t, err, "a cordon's holder is")
	_, err = c.Cordon(ctx, "h1", "", "two\nlines")
	wantError(t, err, "one line")

	a.stop()
	a = runAgent(t, a.configuration)
	c = a.client(t, noc)
	cable := &pb.ApplyRequest{Cables: []*pb.Cable{{Interface: "nic2", Mtu: 1400, Far: &pb.Pseudowire{Host: "h1", Router: "r1", Port: "eth1"}}}}
	_, err = c.Apply(ctx, "h1", &pb.ApplyRequest{Routers: []*pb.RouterSpec{{Name: "r1", Daemon: "bird", Image: "sha256:" + strings.Repeat("0", 64)}}, DryRun: true})
	wantError(t, err, `cordoned (new fan); "vroom uncordon h1" lifts that`)
	if left := must(c.Uncordon(ctx, "h1", "")).GetCordons(); len(left) != 1 || left[0].GetBy() != "noc" {
		t.Errorf("these are left: %v", left)
	}
	_, err = c.Apply(ctx, "h1", cable)
	wantError(t, err, `"vroom scheduler pause" brings the host back`)
	if burdens := must(c.HostFacts(ctx, "h1")).GetBurdens(); len(burdens) > 0 {
		t.Errorf("the host carries %v", burdens)
	}

	must(c.Uncordon(ctx, "h1", "scheduler"))
	must(c.Apply(ctx, "h1", cable))
	must(c.Cordon(ctx, "h1", "", ""))
	must(c.Apply(ctx, "h1", cable)) // it is not new
	facts := must(c.HostFacts(ctx, "h1"))
	if b := facts.GetBurdens(); len(b) != 1 || b[0].GetDescription() != "the cable on nic2, which leads to r1:eth1" {
		t.Errorf("the host carries %v", b)
	}
	carrier := map[string]bool{}
	for _, i := range facts.GetInterfaces() {
		carrier[i.GetName()] = i.GetCarrier()
	}
	if _, own := carrier["vroom-mill0"]; own || !carrier["u0"] || carrier["nic3"] || facts.GetFreeMemoryBytes() == 0 || len(facts.GetCpuFeatures()) == 0 {
		t.Errorf("the facts are %v", facts)
	}
	check(t, c.DeleteCable(ctx, "h1", "nic2"))

	var lifted []string
	for _, e := range a.auditLog(t) {
		if e.Call == "UncordonHost" && e.Outcome == "ok" {
			lifted = append(lifted, e.Caller+" "+e.Holder)
		}
	}
	if !slices.Equal(lifted, []string{"noc operator", "noc scheduler"}) {
		t.Errorf("the audit log has %q", lifted)
	}
}

func TestAClientFindsTheAgentInEtcd(t *testing.T) {
	ctx, authority, server := t.Context(), pkitest.New(t), etcdtest.Start(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	a.stop()
	a.Peers, a.Listen = nil, "127.0.0.1:7422"
	check(t, WithEtcd(server.URL).apply(&a.configuration))
	must(server.Dial().Put(ctx, "/vroom/hosts/h2", `{"version":1,"address":"127.0.0.1:7421"}`))
	a = runAgent(t, a.configuration)

	c := must(client.New(client.Config{Etcd: client.Etcd{Endpoints: []string{server.URL}}, TLS: client.TLS(authority.Issue("noc", pki.Operator))}))
	defer c.Close()
	// An agent may call only a host that has it for a peer.
	h2 := a.client(t, authority.Issue("h2", pki.Agent))
	await := func(what string, holds func() bool) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("still not true: ", what)
			}
		}
	}
	isPeer := func() bool { _, err := h2.Hosts(ctx); return err == nil }
	await("h2 is a peer", isPeer)
	check(t, c.Discover(ctx))
	hosts, err := c.Hosts(ctx)
	if wantError(t, err, "cannot reach h2"); len(hosts) != 1 || hosts[0].GetName() != "h1" {
		t.Errorf("these answer: %v", hosts)
	}

	wantError(t, c.DeleteHost(ctx, "h1"), "still answers")
	check(t, c.DeleteHost(ctx, "h2"))
	await("h2 is no peer", func() bool { return !isPeer() })
	if check(t, c.Discover(ctx)); fmt.Sprint(c.HostNames()) != "[h1]" {
		t.Errorf("the hosts are %v", c.HostNames())
	}
}

func TestAnAgentThatListensEverywhereRegistersItsUnderlay(t *testing.T) {
	for listen, want := range map[string]string{"": "192.0.2.1", "0.0.0.0": "192.0.2.1", "::": "192.0.2.1", "2001:db8::1": "2001:db8::1", "h1.example": "h1.example"} {
		a := agent{config: configuration{Listen: net.JoinHostPort(listen, "7420"), Underlay: "192.0.2.1"}}
		if got := a.registration().Address; got != net.JoinHostPort(want, "7420") {
			t.Errorf("listening on %q, it registers %s", listen, got)
		}
	}
}
