package client

import (
	"context"
	"fmt"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/rpcerr"
)

// PartialError comes with a result that lacks the share of some hosts.
type PartialError struct {
	// Hosts are those that did not answer.
	Hosts []string
	errs  []error
}

func (e *PartialError) Error() string {
	reasons := make([]string, len(e.errs))
	for i, err := range e.errs {
		reasons[i] = err.Error()
	}
	return strings.Join(reasons, "; ")
}

// Unwrap returns the error of each of Hosts.
func (e *PartialError) Unwrap() []error { return e.errs }

func (e *PartialError) add(a *agent, err error) {
	e.Hosts = append(e.Hosts, a.Name)
	e.errs = append(e.errs, a.explain(err))
}

func (e *PartialError) orNil() error {
	if len(e.Hosts) == 0 {
		return nil
	}
	return e
}

// sentence is a gRPC status that prints without decoration.
type sentence struct {
	code codes.Code
	text string
}

func errorf(code codes.Code, format string, args ...any) error {
	return &sentence{code, fmt.Sprintf(format, args...)}
}

func (s *sentence) Error() string              { return s.text }
func (s *sentence) GRPCStatus() *status.Status { return status.New(s.code, s.text) }

func (s *sentence) Is(target error) bool {
	return s.code == codes.Canceled && target == context.Canceled ||
		s.code == codes.DeadlineExceeded && target == context.DeadlineExceeded
}

// explain turns the error of a call to this agent into a sentence.
func (a *agent) explain(err error) error {
	s, ok := status.FromError(err)
	if _, done := err.(*sentence); err == nil || done || !ok { //nolint:errorlint // A wrapped one has no status of its own.
		return err
	}
	if s.Code() == codes.DeadlineExceeded && strings.Contains(s.Message(), "deadline exceeded") {
		return errorf(s.Code(), "%s did not answer in time", a.Name)
	}
	if s.Code() != codes.Unavailable {
		return errorf(s.Code(), "%s", s.Message())
	}
	if why, ok := rpcerr.Connect(s.Message()); ok {
		return errorf(s.Code(), "cannot reach %s at %s: %s", a.Name, a.Socket+a.Address, why)
	}
	if rpcerr.Lost(s.Message()) {
		return errorf(s.Code(), "lost the connection to %s at %s", a.Name, a.Socket+a.Address)
	}
	return errorf(s.Code(), "%s", s.Message())
}
