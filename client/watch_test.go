package client_test

import (
	"net"
	"path/filepath"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// leaving says of any router that it has moved to h9.
type leaving struct {
	vroomv1.UnimplementedWatchServiceServer
}

func (leaving) WatchRoutes(_ *vroomv1.WatchRoutesRequest, stream vroomv1.WatchService_WatchRoutesServer) error {
	return stream.Send(&vroomv1.WatchRoutesResponse{MovedTo: "h9"})
}

func TestAWatchNamesTheHostThatItCannotFollowTo(t *testing.T) {
	host := client.Host{Name: "h1", Socket: filepath.Join(t.TempDir(), "s")}
	listener, err := net.Listen("unix", host.Socket)
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer()
	defer server.Stop()
	vroomv1.RegisterAgentServiceServer(server, (&agenttest.Agent{Name: "h1"}).With("r1", "running"))
	vroomv1.RegisterWatchServiceServer(server, leaving{})
	go func() { _ = server.Serve(listener) }()

	var movedTo string
	err = agenttest.Connect(t, host).WatchRoutes(t.Context(), "r1", func(m *vroomv1.WatchRoutesResponse) error {
		movedTo = m.GetMovedTo()
		return nil
	})
	if movedTo != "h9" || status.Code(err) != codes.NotFound {
		t.Errorf("got %q, %v", movedTo, err)
	}
}
