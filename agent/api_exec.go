package agent

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// inContainer runs f on a router's container. If the router has left, before f
// or during it, it returns the host to go on at.
func (s agentService) inContainer(ctx context.Context, name string, f func(*controlplane.Container) error) (movedTo string, err error) {
	r, err := s.host.Router(name)
	if err == nil {
		var container *controlplane.Container
		if container, err = r.Container(ctx); err == nil {
			if err = f(container); errors.Is(err, controlplane.ErrMoved) {
				_, err = r.Container(ctx)
			}
		}
	}
	if moved, ok := errors.AsType[router.MovedError](err); ok {
		return moved.To, nil
	}
	return "", err
}

func (s agentService) Exec(stream pb.AgentService_ExecServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	start, attach := first.GetStart(), first.GetAttach()
	if start == nil && attach == nil {
		return status.Error(codes.InvalidArgument, "the first message must be a start or an attach")
	}
	relay, id := &relay{stream: stream}, attach.GetSession()
	var exitStatus int
	movedTo, err := s.inContainer(stream.Context(), cmp.Or(start.GetRouter(), attach.GetRouter()), func(c *controlplane.Container) (err error) {
		if start != nil {
			relay.session, err = c.Exec(start.GetCommand(), start.GetTerminal())
		} else {
			relay.session, err = c.Attach(id)
		}
		if err != nil {
			return err
		}
		defer relay.session.Close()
		id = relay.session.ID
		go relay.input() // until the stream ends with this call
		exitStatus, err = relay.session.Wait(stream.Context(), outputWriter(relay.stdout), outputWriter(relay.stderr))
		return err
	})
	last := &pb.ExecResponse{Response: &pb.ExecResponse_ExitStatus{ExitStatus: int32(exitStatus)}}
	if movedTo != "" {
		last.Response = &pb.ExecResponse_Moved{Moved: &pb.ExecMoved{Host: movedTo, Session: id}}
	}
	return relay.end(last, err)
}

// relay joins a session to its client.
type relay struct {
	session *controlplane.Session

	mu     sync.Mutex
	stream pb.AgentService_ExecServer
	ended  bool
	// owed is set between taking input and saying so. A move must not overtake
	// that, or the client would send the input again.
	owed atomic.Bool
}

func (r *relay) send(response *pb.ExecResponse) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sendLocked(response)
}

func (r *relay) sendLocked(response *pb.ExecResponse) error {
	if r.ended {
		return nil
	}
	if r.owed.Swap(false) {
		if err := r.stream.Send(&pb.ExecResponse{Response: &pb.ExecResponse_StdinTaken{StdinTaken: true}}); err != nil {
			return err
		}
	}
	if response == nil {
		return nil
	}
	return r.stream.Send(response)
}

func (r *relay) end(last *pb.ExecResponse, err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		err = r.sendLocked(last)
	}
	r.ended = true
	return err
}

func (r *relay) input() {
	taken := func() { r.owed.Store(true) }
	for {
		request, err := r.stream.Recv()
		switch {
		case err != nil:
		case request.GetCloseStdin():
			err = r.session.EndInput(taken)
		default:
			err = r.session.Input(request.GetStdin(), taken)
		}
		if err != nil || r.send(nil) != nil {
			return
		}
	}
}

func (r *relay) stdout(data []byte) error {
	return r.send(&pb.ExecResponse{Response: &pb.ExecResponse_Stdout{Stdout: data}})
}

func (r *relay) stderr(data []byte) error {
	return r.send(&pb.ExecResponse{Response: &pb.ExecResponse_Stderr{Stderr: data}})
}

type outputWriter func([]byte) error

func (w outputWriter) Write(data []byte) (int, error) { return len(data), w(data) }

func (s agentService) Logs(request *pb.LogsRequest, stream pb.AgentService_LogsServer) error {
	ctx, offset := stream.Context(), int64(request.GetOffset())
	for {
		text := make([]byte, 64<<10)
		var n int
		movedTo, err := s.inContainer(ctx, request.GetRouter(), func(c *controlplane.Container) (err error) {
			n, err = c.ReadLog(text, offset)
			return err
		})
		if status.Code(err) == codes.FailedPrecondition { // they do not run, and the log says why
			n, err = s.host.ReadLog(request.GetRouter(), text, offset)
		}
		switch {
		case err != nil:
			return err
		case movedTo != "":
			return stream.Send(&pb.LogsResponse{MovedTo: movedTo})
		case n > 0:
			offset += int64(n)
			if err := stream.Send(&pb.LogsResponse{Text: text[:n]}); err != nil {
				return err
			}
		case !request.GetFollow():
			return nil
		default:
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(100 * time.Millisecond):
			}
		}
	}
}
