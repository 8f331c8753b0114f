package client_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// wanderer is a router that moves between two hosts at random moments. Its
// command is cat, and its log is fixed.
type wanderer struct {
	mu      sync.Mutex
	random  *rand.Rand
	at      string
	session string
	moves   int
}

type wandererHost struct {
	*agenttest.Agent
	*wanderer
}

const wandererLog = "the quick brown fox jumps over the lazy dog"

func wander(t *testing.T, seed uint64) (*wanderer, *client.Client) {
	w := &wanderer{random: rand.New(rand.NewPCG(seed, 0)), at: "h1"}
	return w, agenttest.Connect(t,
		agenttest.Serve(t, "h1", wandererHost{host("h1").With("r1", "running"), w}),
		agenttest.Serve(t, "h2", wandererHost{host("h2"), w}))
}

func (w *wanderer) moved() bool {
	if w.random.IntN(4) > 0 {
		return false
	}
	w.at = map[string]string{"h1": "h2", "h2": "h1"}[w.at]
	w.moves++
	return true
}

func (h wandererHost) Exec(stream vroomv1.AgentService_ExecServer) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	first, err := stream.Recv()
	if err != nil || h.at != h.Name || first.GetAttach().GetSession() != h.session {
		return status.Errorf(codes.NotFound, "%s has no session for %v", h.Name, first)
	}
	for !h.moved() {
		h.session = "s1"
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		if h.moved() {
			break
		}
		err = errors.Join(
			stream.Send(&vroomv1.ExecResponse{Response: &vroomv1.ExecResponse_Stdout{Stdout: request.GetStdin()}}),
			stream.Send(&vroomv1.ExecResponse{Response: &vroomv1.ExecResponse_StdinTaken{StdinTaken: true}}))
		if err != nil {
			return err
		}
		if request.GetCloseStdin() {
			return errors.Join(
				stream.Send(&vroomv1.ExecResponse{Response: &vroomv1.ExecResponse_Stderr{Stderr: []byte("bye")}}),
				stream.Send(&vroomv1.ExecResponse{Response: &vroomv1.ExecResponse_ExitStatus{ExitStatus: 3}}))
		}
	}
	return stream.Send(&vroomv1.ExecResponse{Response: &vroomv1.ExecResponse_Moved{Moved: &vroomv1.ExecMoved{Host: h.at, Session: h.session}}})
}

func (h wandererHost) Logs(request *vroomv1.LogsRequest, stream vroomv1.AgentService_LogsServer) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.at != h.Name {
		return status.Error(codes.NotFound, "not here")
	}
	for _, b := range []byte(wandererLog[request.GetOffset():]) {
		if h.moved() {
			return stream.Send(&vroomv1.LogsResponse{Text: []byte{b}, MovedTo: h.at})
		}
		if err := stream.Send(&vroomv1.LogsResponse{Text: []byte{b}}); err != nil {
			return err
		}
	}
	return nil
}

func TestExecDeliversEachByteOnceAcrossMoves(t *testing.T) {
	for seed := range uint64(20) {
		w, c := wander(t, seed)
		var stdout, stderr bytes.Buffer
		input := iotest.OneByteReader(strings.NewReader(wandererLog))
		exit, err := c.Exec(t.Context(), "r1", client.Command{Args: []string{"cat"}, Stdin: input, Stdout: &stdout, Stderr: &stderr})
		w.mu.Lock()
		if err != nil || exit != 3 || stdout.String() != wandererLog || stderr.String() != "bye" || w.moves == 0 {
			t.Errorf("seed %d: after %d moves got %q, %q, status %d, %v", seed, w.moves, &stdout, &stderr, exit, err)
		}
		w.mu.Unlock()
	}
}

func TestLogsGoOnWhereTheyLeftOff(t *testing.T) {
	_, c := wander(t, 1)
	var log bytes.Buffer
	if err := c.Logs(t.Context(), "r1", true, &log); err != nil || log.String() != wandererLog {
		t.Errorf("got %q, %v", &log, err)
	}
}
