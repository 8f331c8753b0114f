package agent

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// peerService is what other agents call.
type peerService struct {
	pb.UnimplementedPeerServiceServer
	*agent
}

func (s peerService) onArrival(migration string, f func(*router.Arrival) error) error {
	arrival, err := s.host.Arrival(migration)
	if err != nil {
		return err
	}
	return f(arrival)
}

func migrationOf(ctx context.Context) string {
	if ids := metadata.ValueFromIncomingContext(ctx, migrate.MetadataKey); len(ids) == 1 {
		return ids[0]
	}
	return ""
}

func (s peerService) Inspect(ctx context.Context, request *pb.InspectRequest) (*pb.InspectResponse, error) {
	handover := request.GetHandover()
	if err := s.checkPeer(handover.GetSource().GetHost()); err != nil {
		return nil, err
	}
	for _, far := range handover.GetFarEnds() {
		if err := s.checkPeer(far.GetLocation().GetHost()); err != nil {
			return nil, err
		}
	}
	if err := s.host.Inspect(request); err != nil {
		return nil, err
	}
	pace, err := s.Pace(ctx)
	return &pb.InspectResponse{HasImage: s.host.Images.Has(handover.GetSpec().GetImage()), ReferenceRestore: durationpb.New(pace.Restore)}, err
}

func (s peerService) Prepare(ctx context.Context, request *pb.PrepareRequest) (*pb.PrepareResponse, error) {
	return &pb.PrepareResponse{}, s.host.Prepare(ctx, request)
}

func (s peerService) StreamState(stream pb.PeerService_StreamStateServer) error {
	ctx := stream.Context()
	if o, fromHere := s.migrations.find(migrationOf(ctx)); fromHere {
		return o.source.ServeState(ctx, stream)
	}
	return s.onArrival(migrationOf(ctx), func(a *router.Arrival) error { return a.ServeState(ctx, stream) })
}

func (s peerService) SendCheckpoint(stream pb.PeerService_SendCheckpointServer) error {
	var arrival *router.Arrival // none yet while preflight measures the link
	for {
		request, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
		case len(request.GetChunk()) == 0:
			err = stream.Send(&pb.SendCheckpointResponse{})
		default:
			if arrival == nil {
				arrival, err = s.host.Arrival(migrationOf(stream.Context()))
			}
			if err == nil {
				err = arrival.Receive(request)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s peerService) Ready(ctx context.Context, request *pb.ReadyRequest) (*pb.ReadyResponse, error) {
	response := &pb.ReadyResponse{}
	return response, s.onArrival(request.GetMigration(), func(a *router.Arrival) (err error) {
		response.Notes, err = a.Ready(ctx, request)
		return err
	})
}

func (s peerService) Restore(ctx context.Context, request *pb.RestoreRequest) (*pb.RestoreResponse, error) {
	return &pb.RestoreResponse{}, s.onArrival(request.GetMigration(), func(a *router.Arrival) error { return a.Restore(ctx, request) })
}

func (s peerService) Commit(_ context.Context, request *pb.CommitRequest) (*pb.CommitResponse, error) {
	return &pb.CommitResponse{}, s.host.Commit(request)
}

func (s peerService) VerifyClone(ctx context.Context, request *pb.VerifyCloneRequest) (*pb.VerifyCloneResponse, error) {
	response := &pb.VerifyCloneResponse{}
	return response, s.onArrival(request.GetMigration(), func(a *router.Arrival) (err error) {
		response.Notes, err = a.VerifyClone(ctx)
		return err
	})
}

func (s peerService) OpenLinks(_ context.Context, request *pb.OpenLinksRequest) (*pb.OpenLinksResponse, error) {
	return &pb.OpenLinksResponse{}, s.onArrival(request.GetMigration(), (*router.Arrival).OpenLinks)
}

func (s peerService) StepLink(ctx context.Context, request *pb.StepLinkRequest) (*pb.StepLinkResponse, error) {
	return &pb.StepLinkResponse{}, s.onArrival(request.GetMigration(), func(a *router.Arrival) error {
		return a.StepLink(ctx, request.GetPort(), tunnel.Step(request.GetStep()))
	})
}

func (s peerService) TakePort(_ context.Context, request *pb.TakePortRequest) (*pb.TakePortResponse, error) {
	return &pb.TakePortResponse{}, s.onArrival(request.GetMigration(), func(a *router.Arrival) error { return a.TakePort(request.GetPort()) })
}

func (s peerService) Finish(ctx context.Context, request *pb.FinishRequest) (*pb.FinishResponse, error) {
	return &pb.FinishResponse{}, s.onArrival(request.GetMigration(), func(a *router.Arrival) error { return a.Finish(ctx, request) })
}

func (s peerService) Discard(_ context.Context, request *pb.DiscardRequest) (*pb.DiscardResponse, error) {
	err := s.onArrival(request.GetMigration(), (*router.Arrival).Discard)
	if status.Code(err) == codes.NotFound {
		err = nil
	}
	return &pb.DiscardResponse{}, err
}

func (s peerService) Repoint(_ context.Context, request *pb.RepointRequest) (*pb.RepointResponse, error) {
	return &pb.RepointResponse{}, s.host.Repoint(request)
}

func (s peerService) WatchEnds(_ *pb.WatchEndsRequest, stream pb.PeerService_WatchEndsServer) error {
	return s.host.ReportEnds(stream.Context(), stream.Send)
}

func (s peerService) GetOutcome(_ context.Context, request *pb.GetOutcomeRequest) (*pb.GetOutcomeResponse, error) {
	if o, running := s.migrations.find(request.GetMigration()); running {
		return &pb.GetOutcomeResponse{Outcome: o.Entry().Outcome(), DataPlaneLost: o.source.DataPlaneLost()}, nil
	}
	entry, err := s.migrations.ended(request.GetMigration())
	return &pb.GetOutcomeResponse{Outcome: entry.Outcome()}, err
}

func (s peerService) CompareGenerations(_ context.Context, request *pb.CompareGenerationsRequest) (*pb.CompareGenerationsResponse, error) {
	return s.host.CompareGenerations(request)
}

func (s peerService) ReadRouter(ctx context.Context, request *pb.ReadRouterRequest) (*pb.ReadRouterResponse, error) {
	r, err := s.host.Router(request.GetRouter())
	if err != nil {
		return nil, err
	}
	reading, err := r.Read(ctx, request.GetPatience().AsDuration())
	return &pb.ReadRouterResponse{Reading: reading}, err
}
