package agent

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/vroom-net/vroom/internal/manifest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	"github.com/vroom-net/vroom/internal/setup"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestAViewerChecksHealthAndReflects(t *testing.T) {
	authority := pkitest.New(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	conn, service := a.connect(t, a.showing(new(authority.Issue("probe", pki.Viewer)))), pb.AgentService_ServiceDesc.ServiceName
	for _, name := range []string{"", service} {
		got, err := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{Service: name})
		if got.GetStatus() != healthpb.HealthCheckResponse_SERVING {
			t.Errorf("the health of %q is %v, %v", name, got, err)
		}
	}
	stream := must(reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context()))
	check(t, stream.Send(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
	}))
	files := must(stream.Recv()).GetFileDescriptorResponse().GetFileDescriptorProto()
	if !slices.ContainsFunc(files, func(file []byte) bool { return strings.Contains(string(file), "ListMigrations") }) {
		t.Errorf("none of %d files describes %s", len(files), service)
	}
}

func TestMetrics(t *testing.T) {
	ctx, authority := t.Context(), pkitest.New(t)
	a := startAgent(t, authority.Issue("h1", pki.Agent))
	c := a.client(t, authority.Issue("noc", pki.Operator))
	must(manifest.Deploy(ctx, c, manifest.Requests{"h1": {Routers: []*pb.RouterSpec{{
		Name: "r1", Daemon: "bird", Image: "bird", Loopbacks: []string{"192.0.2.9/32"},
		Files: []*pb.File{{Path: "/etc/bird/bird.conf", Content: []byte("router id 192.0.2.1; protocol device {}")}},
	}}}}, setup.Cache{Dir: setup.DefaultDir(), Progress: os.Stderr}))
	defer func() { check(t, c.DeleteRouter(ctx, "r1")) }()
	must(c.Migrate(ctx, &pb.MigrateRequest{Router: "r1", Dataplane: "xdp", DryRun: true}, nil))
	must(c.Migrate(ctx, &pb.MigrateRequest{Router: "r1", Dataplane: "xdp"}, nil))

	response := must(http.Get("http://" + a.Metrics + "/metrics"))
	defer response.Body.Close()
	page := string(must(io.ReadAll(response.Body)))
	for _, want := range []string{
		`vroom_agent_info{host="h1",version=".+"} 1`, `vroom_certificate_expiry_timestamp_seconds [\d.]+e\+09`,
		`vroom_router_info{daemon="bird",dataplane="xdp",router="r1"} 1`, `vroom_router_state{router="r1",state="running"} 1`,
		`vroom_router_routes{router="r1"} [1-9]\d*`, `vroom_migrations_total{result="done"} 1`, `vroom_migrations_total{result="refused"} 0`,
		`vroom_verdicts_total{grade="good"} 1`, `vroom_migration_freeze_seconds_count 0`, `vroom_migration_duration_seconds_count 1`,
	} {
		if !regexp.MustCompile("(?m)^" + want + "$").MatchString(page) {
			t.Errorf("no line is %s", want)
		}
	}
	if t.Failed() {
		t.Log(page)
	}
}
