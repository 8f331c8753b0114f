package hypervisor

import (
	"context"
	"errors"
	"fmt"
	"io"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// A ClientStream is the caller's side of the StreamState RPC.
type ClientStream interface {
	Send(*vroomv1.StreamStateRequest) error
	Recv() (*vroomv1.StreamStateResponse, error)
}

// A ServerStream is the handler's side of the StreamState RPC.
type ServerStream interface {
	Recv() (*vroomv1.StreamStateRequest, error)
	Send(*vroomv1.StreamStateResponse) error
}

type remote struct {
	stream  ClientStream
	cancel  context.CancelFunc
	applied chan struct{}
}

// Remote returns a sink, good for one feed, whose far end is [Serve]. The feed
// calls cancel when it ends, which must end the stream.
func Remote(stream ClientStream, cancel context.CancelFunc) Sink {
	return &remote{stream, cancel, make(chan struct{})}
}

// listen runs beside the feed, so that an idle one notices a broken stream.
func (s *remote) listen(ctx context.Context) error {
	for {
		reply, err := s.stream.Recv()
		if err != nil {
			return fmt.Errorf("stream the forwarding state: %w", err)
		}
		if reply.GetError() != "" {
			return fmt.Errorf("on the other host: %s", reply.GetError())
		}
		select {
		case s.applied <- struct{}{}:
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *remote) apply(ctx context.Context, r *round) error {
	// After io.EOF it is Recv that has the reason.
	if err := encodeRound(r, s.stream.Send); err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("stream the forwarding state: %w", err)
	}
	select {
	case <-s.applied:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Serve applies what a [Remote] sends to a local sink, until the stream ends or
// the sink fails. A round that arrives in part is not applied at all.
func Serve(ctx context.Context, stream ServerStream, sink Sink) error {
	if _, isRemote := sink.(*remote); isRemote {
		return errors.New("a state stream cannot be served into another")
	}
	var d decoder
	for {
		part, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err = d.add(part); err != nil {
			err = fmt.Errorf("read the state stream: %w", err)
		} else if !part.GetLast() {
			continue
		} else {
			err = sink.apply(ctx, d.finish())
		}
		if err != nil {
			// If this fails too, the RPC's status still tells the other end.
			_ = stream.Send(&vroomv1.StreamStateResponse{Error: err.Error()})
			return err
		}
		if err := stream.Send(&vroomv1.StreamStateResponse{}); err != nil {
			return err
		}
	}
}
