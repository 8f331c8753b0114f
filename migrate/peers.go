package migrate

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/rpcerr"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// callTimeout bounds a call that has little work to do.
const callTimeout = 5 * time.Second

// peers are a migration's connections to agents.
type peers struct {
	host  Host
	mu    sync.Mutex
	conns map[string]*grpc.ClientConn
}

func (p *peers) close() {
	for _, conn := range p.conns {
		_ = conn.Close()
	}
}

// peer is one agent, dialled on first use. Its errors name it.
type peer struct {
	*peers
	name string
}

func (p peer) conn() (*grpc.ClientConn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if conn := p.conns[p.name]; conn != nil {
		return conn, nil
	}
	conn, err := p.host.Dial(p.name, nil)
	if err != nil {
		return nil, err
	}
	if p.conns == nil {
		p.conns = map[string]*grpc.ClientConn{}
	}
	p.conns[p.name] = conn
	return conn, nil
}

func (p peer) Invoke(ctx context.Context, method string, request, response any, options ...grpc.CallOption) error {
	conn, err := p.conn()
	if err != nil {
		return err
	}
	return plain(ctx, p.name, conn.Invoke(ctx, method, request, response, options...))
}

func (p peer) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, errors.New("streams go over the bulk connection")
}

// peerError is an agent's answer, without gRPC's decoration.
type peerError struct {
	code codes.Code
	text string
}

func (e peerError) Error() string { return e.text }

func answered(err error, code codes.Code) bool {
	e, ok := errors.AsType[peerError](err)
	return ok && e.code == code
}

type statusError interface {
	error
	GRPCStatus() *status.Status
}

func plain(ctx context.Context, host string, err error) error {
	// Not status.FromError, which would keep the words that wrap a status.
	carrier, isStatus := errors.AsType[statusError](err)
	if !isStatus {
		return err
	}
	s := carrier.GRPCStatus()
	if cause := context.Cause(ctx); cause != nil && !errors.Is(cause, context.DeadlineExceeded) {
		return cause
	}
	switch s.Code() {
	case codes.DeadlineExceeded:
		return peerError{s.Code(), fmt.Sprintf("the agent on %s does not answer", host)}
	case codes.Unavailable:
		return peerError{s.Code(), fmt.Sprintf("cannot reach %s: %s", host, rpcerr.Unavailable(s.Message()))}
	default:
		return peerError{s.Code(), fmt.Sprintf("on %s, %s", host, s.Message())}
	}
}

func (m *Migration) peer(host string) pb.PeerServiceClient {
	return pb.NewPeerServiceClient(peer{&m.peers, host})
}

func (m *Migration) target() pb.PeerServiceClient { return m.peer(m.entry.Record.GetTo()) }

// repoint tells the far end of the pseudowire on a port about this migration.
func (m *Migration) repoint(ctx context.Context, port *pb.Port, action pb.RepointRequest_Action) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	far := port.GetPseudowire()
	request := &pb.RepointRequest{
		Migration: m.id(), Action: action, Router: far.GetRouter(), Port: far.GetPort(),
		Source: m.entry.Record.GetFrom(), Target: &pb.Location{Host: m.entry.Record.GetTo(), Address: m.entry.Target.String()},
	}
	if action == pb.RepointRequest_ACTION_CLAIM { // which goes the other way
		request.Source, request.Target = m.entry.Record.GetTo(), m.entry.Handover.GetSource()
	}
	_, err := m.peer(far.GetHost()).Repoint(ctx, request)
	if answered(err, codes.NotFound) { // a deleted neighbour has nothing to point
		if action == pb.RepointRequest_ACTION_EXPECT {
			m.update(func(*Entry) { m.deadEnds = append(m.deadEnds, port.GetName()) })
		}
		return nil
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("the far end of %s: %w", port.GetName(), err)
}

func (m *Migration) repointAll(ctx context.Context, action pb.RepointRequest_Action) error {
	ports := m.entry.Handover.GetSpec().GetPorts()
	errs := make([]error, len(ports))
	var wg sync.WaitGroup
	for i, port := range ports {
		if port.GetPseudowire() != nil {
			wg.Go(func() { errs[i] = m.repoint(ctx, port, action) })
		}
	}
	wg.Wait()
	return errors.Join(errs...)
}
