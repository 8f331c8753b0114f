package fib

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/bench/rig"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// clone times the hypervisor's part in a migration:
//
//	router ─ mirror ─ gRPC ─ replica ─ target ─ mirror ─ data plane
func (b *bed) clone(ctx context.Context, backend rig.Backend, s *subject) error {
	target, err := b.Shell(b.outside, b.name())
	if err != nil {
		return err
	}
	plane, _, err := b.Plane(backend, b.outside, b.name())
	if err != nil {
		return err
	}
	mirror, err := b.Mirror(ctx, target)
	if err != nil {
		return err
	}
	defer mirror.Close()
	feed, err := rig.Fill(ctx, mirror, hypervisor.NewPlaneSink(plane))
	if err != nil {
		return err
	}
	replica, err := hypervisor.NewReplica(target.Namespace)
	if err != nil {
		return err
	}
	defer replica.Close()
	remote, stop, err := b.serve(ctx, replica)
	if err != nil {
		return err
	}
	defer stop()

	start := time.Now()
	copying, err := rig.Fill(ctx, s.mirror, remote)
	if err != nil {
		return err
	}
	defer copying.Detach()
	if err := feed.Barrier(ctx); err != nil {
		return err
	}
	s.Clone = time.Since(start)
	err = feed.Verify(ctx, plane)
	s.Verify = time.Since(start) - s.Clone
	return err
}

type peer struct {
	pb.UnimplementedPeerServiceServer
	sink hypervisor.Sink
}

func (p peer) StreamState(stream pb.PeerService_StreamStateServer) error {
	return hypervisor.Serve(stream.Context(), stream, p.sink)
}

// serve returns a sink that leads to the given one through gRPC, in memory.
func (b *bed) serve(ctx context.Context, sink hypervisor.Sink) (remote hypervisor.Sink, stop func(), err error) {
	listener := bufconn.Listen(1 << 20)
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	pb.RegisterPeerServiceServer(server, peer{sink: sink})
	go func() { _ = server.Serve(listener) }() // a failure shows in the stream
	pipe, err := listener.DialContext(ctx)
	if err != nil {
		server.Stop()
		return nil, nil, err
	}
	// A closed pipe's deadlines hold its buffers for a while. Freed during a later
	// measurement, they would be taken off its heap, so they stay for the run.
	b.Own(pipe)
	conn, err := grpc.NewClient("passthrough:///target", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return pipe, nil }))
	if err != nil {
		server.Stop()
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	stop = func() { cancel(); _ = conn.Close(); server.Stop() }
	stream, err := pb.NewPeerServiceClient(conn).StreamState(ctx)
	if err != nil {
		stop()
		return nil, nil, err
	}
	return hypervisor.Remote(stream, cancel), stop, nil
}
