package agent

import (
	"context"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/internal/version"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// agentService is what operators call.
type agentService struct {
	pb.UnimplementedAgentServiceServer
	*agent
}

func (s agentService) GetHost(context.Context, *pb.GetHostRequest) (*pb.GetHostResponse, error) {
	mtu, err := s.host.Panel.MTU()
	return &pb.GetHostResponse{Host: &pb.Host{
		Name: s.config.Name, UnderlayAddress: s.host.Underlay.String(), UnderlayMtu: uint32(mtu),
		Dataplanes: router.Dataplanes(), Routers: uint32(len(s.routers())), Version: version.String(),
		Cordons: s.host.Cordons(),
	}}, err
}

func (s agentService) Apply(ctx context.Context, request *pb.ApplyRequest) (*pb.ApplyResponse, error) {
	return s.host.Apply(ctx, request)
}

func (s agentService) DeleteRouter(_ context.Context, request *pb.DeleteRouterRequest) (*pb.DeleteRouterResponse, error) {
	return &pb.DeleteRouterResponse{}, s.host.Delete(request.GetRouter())
}

func (s agentService) DeleteCable(_ context.Context, request *pb.DeleteCableRequest) (*pb.DeleteCableResponse, error) {
	return &pb.DeleteCableResponse{}, s.host.DeleteCable(request.GetInterface())
}

func (s agentService) routers() []*pb.Router {
	var routers []*pb.Router
	for _, r := range s.host.Routers() {
		if described := r.Describe(); described != nil {
			routers = append(routers, described)
		}
	}
	return routers
}

func (s agentService) ListRouters(ctx context.Context, _ *pb.ListRoutersRequest) (*pb.ListRoutersResponse, error) {
	routers := s.routers()
	if !callerOf(ctx).seesSecrets() {
		for _, r := range routers {
			r.Problem = controlplane.WithoutLog(r.GetProblem())
		}
	}
	cables, err := s.host.Cables()
	return &pb.ListRoutersResponse{Routers: routers, Cables: cables}, err
}

func (s agentService) ListRoutes(request *pb.ListRoutesRequest, stream pb.AgentService_ListRoutesServer) error {
	r, err := s.host.Router(request.GetRouter())
	if err != nil {
		return err
	}
	const batchSize = 4096
	batch := &pb.ListRoutesResponse{}
	err = r.Routes(func(entry *pb.FibEntry) error {
		if batch.Routes = append(batch.Routes, entry); len(batch.GetRoutes()) < batchSize {
			return nil
		}
		full := batch
		batch = &pb.ListRoutesResponse{}
		return stream.Send(full)
	})
	if err != nil {
		return err
	}
	return stream.Send(batch)
}
