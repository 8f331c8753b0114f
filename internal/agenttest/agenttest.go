// Package agenttest serves stand-in agents, for tests of what talks to agents.
package agenttest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Agent keeps routers, cables and images in memory. Embed it to add calls. Set
// its fields before it serves.
type Agent struct {
	vroomv1.UnimplementedAgentServiceServer
	Name       string
	Migrations []*vroomv1.Migration
	// Refuse, if set, may fail an Apply.
	Refuse func(*vroomv1.ApplyRequest) error

	mu      sync.Mutex
	Routers []*vroomv1.Router
	Cables  []*vroomv1.Cable
	images  []*vroomv1.Image
}

// Serve serves an agent on a unix socket until the test ends.
func Serve(t *testing.T, name string, agent vroomv1.AgentServiceServer) client.Host {
	t.Helper()
	host := client.Host{Name: name, Socket: filepath.Join(t.TempDir(), "s")}
	listener, err := net.Listen("unix", host.Socket)
	if err != nil {
		t.Fatal(err)
	}
	ServeOn(t, listener, agent)
	return host
}

// ServeOn serves an agent on a listener until the test ends.
func ServeOn(t *testing.T, listener net.Listener, agent vroomv1.AgentServiceServer, options ...grpc.ServerOption) *grpc.Server {
	server := grpc.NewServer(options...)
	vroomv1.RegisterAgentServiceServer(server, agent)
	var wg sync.WaitGroup
	wg.Go(func() { _ = server.Serve(listener) }) // It ends with Stop.
	t.Cleanup(func() {
		server.Stop()
		wg.Wait()
	})
	return server
}

// Connect returns a client that is closed when the test ends.
func Connect(t *testing.T, hosts ...client.Host) *client.Client {
	t.Helper()
	c, err := client.New(client.Config{Hosts: hosts})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

// With adds a router without ports.
func (a *Agent) With(router, state string) *Agent {
	a.Routers = append(a.Routers, &vroomv1.Router{Spec: &vroomv1.RouterSpec{Name: router, Daemon: "frr", Dataplane: "kernel"}, Host: a.Name, State: state})
	return a
}

// GetHost implements the service.
func (a *Agent) GetHost(context.Context, *vroomv1.GetHostRequest) (*vroomv1.GetHostResponse, error) {
	return &vroomv1.GetHostResponse{Host: &vroomv1.Host{Name: a.Name}}, nil
}

// ListRouters implements the service.
func (a *Agent) ListRouters(context.Context, *vroomv1.ListRoutersRequest) (*vroomv1.ListRoutersResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return &vroomv1.ListRoutersResponse{Routers: slices.Clone(a.Routers), Cables: slices.Clone(a.Cables)}, nil
}

// Apply implements the service.
func (a *Agent) Apply(_ context.Context, request *vroomv1.ApplyRequest) (*vroomv1.ApplyResponse, error) {
	if a.Refuse != nil {
		if err := a.Refuse(request); err != nil {
			return nil, err
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	response := &vroomv1.ApplyResponse{}
	for _, spec := range request.GetRouters() {
		if slices.ContainsFunc(a.Routers, func(r *vroomv1.Router) bool { return r.GetSpec().GetName() == spec.GetName() }) {
			response.Unchanged = append(response.Unchanged, spec.GetName())
			continue
		}
		response.Created = append(response.Created, spec.GetName())
		if request.GetDryRun() {
			continue
		}
		if !slices.ContainsFunc(a.images, func(i *vroomv1.Image) bool { return i.GetDigest() == spec.GetImage() }) {
			return nil, status.Errorf(codes.FailedPrecondition, "%s lacks the image", a.Name)
		}
		a.Routers = append(a.Routers, &vroomv1.Router{Spec: spec, Host: a.Name, State: "running"})
	}
	for _, cable := range request.GetCables() {
		if slices.ContainsFunc(a.Cables, func(c *vroomv1.Cable) bool { return c.GetInterface() == cable.GetInterface() }) {
			continue
		}
		response.CreatedCables = append(response.CreatedCables, cable.GetInterface())
		if !request.GetDryRun() {
			a.Cables = append(a.Cables, cable)
		}
	}
	return response, nil
}

// DeleteCable implements the service.
func (a *Agent) DeleteCable(_ context.Context, request *vroomv1.DeleteCableRequest) (*vroomv1.DeleteCableResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.Cables = slices.DeleteFunc(a.Cables, func(c *vroomv1.Cable) bool { return c.GetInterface() == request.GetInterface() })
	return &vroomv1.DeleteCableResponse{}, nil
}

// DeleteRouter implements the service.
func (a *Agent) DeleteRouter(_ context.Context, request *vroomv1.DeleteRouterRequest) (*vroomv1.DeleteRouterResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	before := len(a.Routers) + len(a.Cables)
	a.Routers = slices.DeleteFunc(a.Routers, func(r *vroomv1.Router) bool { return r.GetSpec().GetName() == request.GetRouter() })
	a.Cables = slices.DeleteFunc(a.Cables, func(c *vroomv1.Cable) bool { return c.GetFar().GetRouter() == request.GetRouter() })
	if len(a.Routers)+len(a.Cables) == before {
		return nil, status.Error(codes.NotFound, "nothing to delete")
	}
	return &vroomv1.DeleteRouterResponse{}, nil
}

// ListImages implements the service.
func (a *Agent) ListImages(context.Context, *vroomv1.ListImagesRequest) (*vroomv1.ListImagesResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return &vroomv1.ListImagesResponse{Images: slices.Clone(a.images)}, nil
}

// PutImage implements the service.
func (a *Agent) PutImage(stream vroomv1.AgentService_PutImageServer) error {
	sum, digest := sha256.New(), ""
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		digest += request.GetDigest()
		sum.Write(request.GetData())
	}
	if digest != fmt.Sprintf("sha256:%x", sum.Sum(nil)) {
		return status.Error(codes.InvalidArgument, "the digest is wrong")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.images = append(a.images, &vroomv1.Image{Digest: digest})
	return stream.SendAndClose(&vroomv1.PutImageResponse{})
}

// ListMigrations implements the service.
func (a *Agent) ListMigrations(context.Context, *vroomv1.ListMigrationsRequest) (*vroomv1.ListMigrationsResponse, error) {
	return &vroomv1.ListMigrationsResponse{Migrations: a.Migrations}, nil
}
