package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/agent/internal/audit"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const password = "s3cret"

// auditLog stops the agent, and returns all that it has recorded.
func (a testAgent) auditLog(t *testing.T) (entries []audit.Entry) {
	t.Helper()
	a.stop()
	for line := range bytes.Lines(must(os.ReadFile(filepath.Join(a.StateDir, "audit.log")))) {
		var e audit.Entry
		check(t, json.Unmarshal(line, &e))
		if bytes.Contains(line, []byte(password)) {
			t.Errorf("the audit log has a password: %s", line)
		}
		entries = append(entries, e)
	}
	return entries
}

func TestAuditLogSaysWhoDidWhat(t *testing.T) {
	ctx, authority := t.Context(), pkitest.New(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	as := func(files pki.Files) pb.AgentServiceClient {
		return pb.NewAgentServiceClient(a.connect(t, a.showing(&files)))
	}
	noc, wall := as(authority.Issue("noc", pki.Operator)), as(authority.Issue("wall", pki.Viewer))

	_, _ = wall.GetHost(ctx, &pb.GetHostRequest{})
	_, _ = wall.DeleteRouter(ctx, &pb.DeleteRouterRequest{Router: "r1"})
	_, _ = noc.Migrate(ctx, &pb.MigrateRequest{Router: "r1", To: "h2"})
	// The error quotes the password.
	_, _ = noc.Apply(ctx, &pb.ApplyRequest{Routers: []*pb.RouterSpec{{Name: "r2", Daemon: password, Files: []*pb.File{{Content: []byte(password)}}}}})
	session := must(noc.Exec(ctx))
	check(t, session.Send(&pb.ExecRequest{Request: &pb.ExecRequest_Start{Start: &pb.ExecStart{Router: "r3", Command: []string{password}}}}))
	_, _ = session.Recv()
	_, _ = as(pkitest.New(t).Issue("noc", pki.Operator)).GetHost(ctx, &pb.GetHostRequest{})

	var got []string
	entries := a.auditLog(t)
	for _, e := range entries {
		if e.Version != 1 || e.Time.IsZero() || !strings.HasPrefix(e.From, "127.0.0.1:") {
			t.Errorf("got %+v", e)
		}
		got = append(got, strings.Join(strings.Fields(fmt.Sprintln(e.Caller, e.Role, e.Call, e.Routers, e.To, e.Outcome)), " "))
	}
	// The stranger's client tries again by itself.
	if diff := cmp.Diff([]string{
		"wall viewer GetHost [] ok",
		"wall viewer DeleteRouter [r1] refused",
		"noc operator Migrate [r1] h2 started", "noc operator Migrate [r1] h2 not_found",
		"noc operator Apply [r2] started", "noc operator Apply [r2] failed_precondition",
		"noc operator Exec [r3] started", "noc operator Exec [r3] not_found",
		"handshake [] refused",
	}, slices.Compact(got)); diff != "" {
		t.Fatal(diff)
	}
	if reason := entries[len(entries)-1].Reason; !strings.Contains(reason, "CN=noc") || !strings.Contains(reason, "unknown authority") {
		t.Errorf("the stranger was refused for %q", reason)
	}
}
