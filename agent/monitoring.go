package agent

import (
	"context"
	"fmt"
	"net"
	"path"
	"slices"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/audit"
	"github.com/vroom-net/vroom/agent/internal/metrics"
	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/internal/version"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// registerStandard adds health and reflection to the services so far. An agent
// answers no call before it has taken up its routers, so it is always serving.
func registerStandard(s *grpc.Server) {
	h := health.NewServer()
	for service := range s.GetServiceInfo() {
		h.SetServingStatus(service, healthpb.HealthCheckResponse_SERVING)
	}
	healthpb.RegisterHealthServer(s, h)
	reflection.Register(s)
}

// openMetrics returns what serves them, if that is configured, until ctx ends.
func (a *agent) openMetrics(ctx context.Context) (serve func(), err error) {
	earlier, err := a.migrations.list()
	if err != nil {
		return nil, err
	}
	if a.metrics = metrics.New(a.look, earlier); a.config.Metrics == "" {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", a.config.Metrics)
	if err != nil {
		return nil, fmt.Errorf("serve metrics: %w", err)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() }) // also if it is never served
	return func() {
		if err := a.metrics.Serve(ctx, listener); err != nil && ctx.Err() == nil {
			a.log.Error("metrics are no longer served", "error", err)
		}
	}, nil
}

func (a *agent) look(ctx context.Context) metrics.Host {
	h := metrics.Host{Name: a.config.Name, Version: version.String(), Cordoned: len(a.host.Cordons()) > 0, Open: a.migrations.unended()}
	if a.certificate != nil {
		h.CertificateExpires = a.certificate.Expires()
	}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, r := range a.host.Routers() {
		wg.Go(func() {
			shown := metrics.Router{Router: r.Describe()}
			if shown.Router == nil {
				return
			}
			shown.Denied = router.Denied(shown.GetSpec().GetPorts(), shown.GetCounters())
			if churn, ok := r.Churn(ctx); ok {
				shown.Table = &metrics.Table{Routes: uint64(churn.Routes), Changes: churn.Changes}
			}
			mu.Lock()
			defer mu.Unlock()
			h.Routers = append(h.Routers, shown)
		})
	}
	wg.Wait()
	return h
}

// unended lists those that are running, paused or unfinished.
func (ms *migrations) unended() (records []*pb.Migration) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	for _, o := range ms.open {
		if r, _ := o.Watch(); r.GetResult() == pb.Result_RESULT_RUNNING || r.GetResult() == pb.Result_RESULT_UNFINISHED {
			records = append(records, r)
		}
	}
	return records
}

// Ended implements migrate.Host.
func (a *agent) Ended(record *pb.Migration) { a.metrics.Ended(record) }

// milestones are the steps that tell a migration's story on another host than
// its source.
var milestones = []string{
	pb.PeerService_Prepare_FullMethodName, pb.PeerService_Restore_FullMethodName, pb.PeerService_Commit_FullMethodName,
	pb.PeerService_Finish_FullMethodName, pb.PeerService_Discard_FullMethodName,
}

// logStep logs a call that an agent has made for a migration.
func (a *agent) logStep(method string, e audit.Entry, err error) {
	if e.Migration == "" || path.Dir(method) != "/"+pb.PeerService_ServiceDesc.ServiceName {
		return
	}
	log := a.log.With("migration", e.Migration, "step", e.Call, "caller", e.Caller)
	if len(e.Routers) > 0 {
		log = log.With("router", e.Routers[0])
	}
	switch {
	case err != nil:
		log.Warn("step failed", "error", status.Convert(err).Message())
	case slices.Contains(milestones, method):
		log.Info("step taken")
	default:
		log.Debug("step taken")
	}
}
