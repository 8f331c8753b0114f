package client

import (
	"context"
	"errors"
	"io"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Logs writes what a router's daemons have logged. With follow it goes on,
// from host to host, until ctx ends or the router is deleted.
func (c *Client) Logs(ctx context.Context, router string, follow bool, w io.Writer) error {
	request := &vroomv1.LogsRequest{Router: router, Follow: follow}
	a, err := c.owner(ctx, router)
	for err == nil {
		var movedTo string
		if movedTo, err = a.copyLogs(ctx, request, w); movedTo == "" {
			break
		}
		a, err = c.agent(movedTo)
	}
	return err
}

// copyLogs advances the request's offset by what it writes.
func (a *agent) copyLogs(ctx context.Context, request *vroomv1.LogsRequest, w io.Writer) (movedTo string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := a.Logs(ctx, request)
	if err != nil {
		return "", a.explain(err)
	}
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return "", nil
		}
		if err != nil {
			return "", a.explain(err)
		}
		if _, err := w.Write(response.GetText()); err != nil {
			return "", err
		}
		request.Offset += uint64(len(response.GetText()))
		if response.GetMovedTo() != "" {
			return response.GetMovedTo(), nil
		}
	}
}
