package agent

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/manifest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	"github.com/vroom-net/vroom/internal/setup"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func (a testAgent) client(t *testing.T, files pki.Files) *client.Client {
	c := must(client.New(client.Config{Hosts: []client.Host{{Name: a.Name, Address: a.Listen}}, TLS: client.TLS(files)}))
	t.Cleanup(func() { c.Close() })
	return c
}

func TestPasswordsAreForOperators(t *testing.T) {
	ctx, authority := t.Context(), pkitest.New(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	noc, wall := a.client(t, authority.Issue("noc", pki.Operator)), a.client(t, authority.Issue("wall", pki.Viewer))
	must(manifest.Deploy(ctx, noc, manifest.Requests{"h1": {Routers: []*pb.RouterSpec{{
		Name: "r1", Daemon: "bird", Image: "bird",
		Files: []*pb.File{{Path: "/etc/bird/bird.conf", Content: []byte("router id 192.0.2.1; protocol device {} # " + password)}},
	}}}}, setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}))

	for _, entry := range must(os.ReadDir(a.StateDir)) {
		if mode := must(entry.Info()).Mode(); mode&0o077 != 0 {
			t.Errorf("%s has the mode %v", entry.Name(), mode)
		}
	}

	// The daemon's last words become the router's problem.
	_, _ = noc.Exec(ctx, "r1", client.Command{Args: []string{"sh", "-c", "cat /etc/bird/bird.conf >>/var/log/vroom.log; kill -9 $(ps -o pid= -C bird)"}})
	for deadline := time.Now().Add(time.Minute); !strings.Contains(must(noc.Router(ctx, "r1")).GetProblem(), "restarted"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the daemon was not restarted: %v", must(noc.Router(ctx, "r1")))
		}
	}
	if problem := must(noc.Router(ctx, "r1")).GetProblem(); !strings.Contains(problem, password) {
		t.Errorf("an operator sees only %q", problem)
	}
	if seen := prototext.Format(must(wall.Router(ctx, "r1"))); strings.Contains(seen, password) || !strings.Contains(seen, "bird has ended") {
		t.Errorf("a viewer sees %s", seen)
	}
	check(t, noc.DeleteRouter(ctx, "r1"))
	a.auditLog(t)
}

func TestNoNameLeadsOutOfTheStateFolder(t *testing.T) {
	ctx, authority := t.Context(), pkitest.New(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	noc := pb.NewAgentServiceClient(a.connect(t, a.showing(new(authority.Issue("noc", pki.Operator)))))
	h2 := pb.NewPeerServiceClient(a.connect(t, a.showing(new(authority.Issue("h2", pki.Agent)))))
	home := filepath.Dir(a.StateDir)
	check(t, os.Mkdir(filepath.Join(home, "mine"), 0o700))
	listing := func() (names string) {
		check(t, filepath.WalkDir(home, func(name string, _ fs.DirEntry, err error) error {
			names += name + "\n"
			return err
		}))
		return names
	}
	before, digest := listing(), "sha256:"+strings.Repeat("0", 64)
	for _, name := range []string{"", ".", "..", "../../mine", "../../new", home + "/mine", "r1/../../../mine", "r1\x00", strings.Repeat("a", 300)} {
		for want, spec := range map[string]*pb.RouterSpec{
			"cannot name a router":   {Name: name, Daemon: "bird", Image: digest},
			"is not an image digest": {Name: "r1", Daemon: "bird", Image: "sha256:" + name},
			"port name":              {Name: "r1", Daemon: "bird", Image: digest, Ports: []*pb.Port{{Name: name}}},
			"absolute path":          {Name: "r1", Daemon: "bird", Image: digest, Files: []*pb.File{{Path: "/../" + name}}},
		} {
			_, applied := noc.Apply(ctx, &pb.ApplyRequest{Routers: []*pb.RouterSpec{spec}})
			_, prepared := h2.Prepare(ctx, &pb.PrepareRequest{Handover: &pb.Handover{Migration: "m", Spec: spec}})
			for _, err := range []error{applied, prepared} {
				if err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("%v: got %v, want %s", spec, err, want)
				}
			}
		}
		upload := must(noc.PutImage(ctx))
		check(t, upload.Send(&pb.PutImageRequest{Digest: "sha256:" + name}))
		_, uploaded := upload.CloseAndRecv()
		_, deleted := noc.DeleteRouter(ctx, &pb.DeleteRouterRequest{Router: name})
		_, aborted := noc.AbortMigration(ctx, &pb.AbortMigrationRequest{Id: name})
		if uploaded == nil || deleted == nil || aborted == nil {
			t.Errorf("%q: got %v, %v and %v", name, uploaded, deleted, aborted)
		}
		must(h2.Discard(ctx, &pb.DiscardRequest{Migration: name}))
	}
	if after := listing(); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}
