package agent

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/manifest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	"github.com/vroom-net/vroom/internal/setup"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestLogsSayWhyDaemonsDoNotStart(t *testing.T) {
	ctx, authority := t.Context(), pkitest.New(t)
	c := startAgent(t, authority.Issue("h1", pki.Agent)).client(t, authority.Issue("noc", pki.Operator))
	must(manifest.Deploy(ctx, c, manifest.Requests{"h1": {Routers: []*pb.RouterSpec{{
		Name: "r1", Daemon: "bird", Image: "bird",
		Files: []*pb.File{{Path: "/etc/bird/bird.conf", Content: []byte("router id 192.0.2.1; protocol device {}")}},
	}}}}, setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}))
	defer func() { check(t, c.DeleteRouter(ctx, "r1")) }()

	// The session ends with the container.
	_, _ = c.Exec(ctx, "r1", client.Command{Args: []string{"sh", "-c", "echo nonsense >/etc/bird/bird.conf; birdc down"}})
	for deadline := time.Now().Add(time.Minute); !strings.Contains(must(c.Router(ctx, "r1")).GetProblem(), "as it started"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("no start has failed: %v", must(c.Router(ctx, "r1")))
		}
	}
	var log strings.Builder
	if err := c.Logs(ctx, "r1", false, &log); err != nil || !strings.Contains(log.String(), "bird.conf:1") {
		t.Errorf("got %v and %q", err, &log)
	}
}
