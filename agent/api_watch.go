package agent

import (
	"errors"

	"github.com/vroom-net/vroom/agent/internal/router"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// watchService is what watchers of routes call.
type watchService struct {
	pb.UnimplementedWatchServiceServer
	*agent
}

func (s watchService) WatchRoutes(request *pb.WatchRoutesRequest, stream pb.WatchService_WatchRoutesServer) error {
	r, err := s.host.Router(request.GetRouter())
	if err == nil {
		err = r.WatchRoutes(stream.Context(), request.MovedGeneration, stream.Send)
	}
	if moved, ok := errors.AsType[router.MovedError](err); ok && moved.To != "" {
		return stream.Send(&pb.WatchRoutesResponse{MovedTo: moved.To})
	}
	return err
}
