package client

import (
	"context"
	"errors"
	"io"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// A pipe takes this much whole or not at all, so input that is sent again after
// a move is never doubled.
const inputChunk = 4096

// Command is a program to run in a router.
type Command struct {
	Args []string
	// Stdin may be nil for no input. A Read that blocks outlives Exec, and what
	// it returns is dropped.
	Stdin io.Reader
	// Stdout and Stderr may be nil to discard the output.
	Stdout, Stderr io.Writer
	// Terminal, if set, runs the program on a terminal.
	Terminal *vroomv1.Terminal
}

// Exec runs a command in a router and returns its exit status. The session
// follows the router from host to host.
func (c *Client) Exec(ctx context.Context, router string, command Command) (int, error) {
	a, err := c.owner(ctx, router)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	input := make(chan *vroomv1.ExecRequest)
	go readInput(ctx, command.Stdin, input)
	s := &session{command: command, input: input}

	first := &vroomv1.ExecRequest{Request: &vroomv1.ExecRequest_Start{
		Start: &vroomv1.ExecStart{Router: router, Command: command.Args, Terminal: command.Terminal},
	}}
	for {
		last, err := s.run(ctx, a, first)
		if err != nil {
			return 0, err
		}
		moved := last.GetMoved()
		if moved == nil {
			return int(last.GetExitStatus()), nil
		}
		if a, err = c.agent(moved.GetHost()); err != nil {
			return 0, err
		}
		if moved.GetSession() != "" {
			first = &vroomv1.ExecRequest{Request: &vroomv1.ExecRequest_Attach{
				Attach: &vroomv1.ExecAttach{Router: router, Session: moved.GetSession()},
			}}
		}
	}
}

// readInput sends r in pieces, then its end. A read error, such as that of a
// closed terminal, ends the input too.
func readInput(ctx context.Context, r io.Reader, input chan<- *vroomv1.ExecRequest) {
	send := func(request *vroomv1.ExecRequest) bool {
		select {
		case input <- request:
			return true
		case <-ctx.Done():
			return false
		}
	}
	for r != nil {
		buffer := make([]byte, inputChunk)
		n, err := r.Read(buffer)
		if n > 0 && !send(&vroomv1.ExecRequest{Request: &vroomv1.ExecRequest_Stdin{Stdin: buffer[:n]}}) {
			return
		}
		if err != nil {
			break
		}
	}
	send(&vroomv1.ExecRequest{Request: &vroomv1.ExecRequest_CloseStdin{CloseStdin: true}})
}

// session is what outlives a move.
type session struct {
	command Command
	input   <-chan *vroomv1.ExecRequest
	// The input that no agent has acknowledged yet.
	pending *vroomv1.ExecRequest
}

// run carries the session on one host, and returns the exit status or the move
// that ends it there.
func (s *session) run(ctx context.Context, a *agent, first *vroomv1.ExecRequest) (*vroomv1.ExecResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	var sender errgroup.Group
	defer sender.Wait() //nolint:errcheck // Recv reports why a Send failed.
	defer cancel()
	stream, err := a.Exec(ctx)
	if err != nil {
		return nil, a.explain(err)
	}
	taken := make(chan struct{})
	sender.Go(func() error { return s.send(ctx, stream, first, taken) })
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil, errorf(codes.Aborted, "%s hung up before the command ended", a.Name)
		}
		if err != nil {
			return nil, a.explain(err)
		}
		switch r := response.GetResponse().(type) {
		case *vroomv1.ExecResponse_Stdout:
			err = writeTo(s.command.Stdout, r.Stdout)
		case *vroomv1.ExecResponse_Stderr:
			err = writeTo(s.command.Stderr, r.Stderr)
		case *vroomv1.ExecResponse_StdinTaken:
			// Unbuffered, so that a move right behind it cannot overtake it.
			select {
			case taken <- struct{}{}:
			case <-ctx.Done():
			}
		case *vroomv1.ExecResponse_ExitStatus, *vroomv1.ExecResponse_Moved:
			return response, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

func (s *session) send(ctx context.Context, stream vroomv1.AgentService_ExecClient, first *vroomv1.ExecRequest, taken <-chan struct{}) error {
	if err := stream.Send(first); err != nil {
		return err
	}
	for {
		if s.pending == nil {
			select {
			case s.pending = <-s.input:
			case <-ctx.Done():
				return nil
			}
		}
		if err := stream.Send(s.pending); err != nil {
			return err
		}
		select {
		case <-taken:
			s.pending = nil
		case <-ctx.Done():
			return nil
		}
	}
}

func writeTo(w io.Writer, data []byte) error {
	if w == nil {
		return nil
	}
	_, err := w.Write(data)
	return err
}
