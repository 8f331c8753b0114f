// Package discover decides which hosts a command talks to.
package discover

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// localSocket is a variable for the tests.
var localSocket = "/run/vroom/agent.sock"

// Choice is what the command line says. The environment fills in what is empty.
type Choice struct {
	File, Context string
	// Etcd replaces the context's endpoints.
	Etcd []string
}

func (c Choice) file() string { return cmp.Or(c.File, os.Getenv("VROOM_CONFIG"), userFile()) }

// Hosts returns those of the chosen context. If none is chosen and there is no
// file, that is the lab that is up, or else the local agent.
func (c Choice) Hosts(ctx context.Context) (client.Config, error) {
	chosen, err := c.Current()
	if errors.Is(err, errNoHosts) && len(c.Etcd) > 0 {
		err = nil // etcd lists them
	}
	if err != nil {
		return client.Config{}, err
	}
	if chosen.Name == localContext {
		chosen.Config, err = agentAt(ctx, localSocket)
	}
	if len(c.Etcd) > 0 {
		chosen.Etcd.Endpoints = c.Etcd
	}
	return chosen.Config, err
}

// KnownHosts is Hosts with those that etcd lists too, as far as it can be read.
func (c Choice) KnownHosts(ctx context.Context) client.Config {
	config, _ := c.Hosts(ctx)
	all, err := client.New(config)
	if err != nil {
		return config
	}
	defer all.Close()
	_ = all.Discover(ctx)
	return all.Config()
}

func userFile() string {
	dir, err := os.UserConfigDir()
	if path := filepath.Join(dir, "vroom", "config.yaml"); err == nil && exists(path) {
		return path
	}
	return ""
}

// exists counts a file that cannot be examined, so that its use says why.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// agentAt asks an agent for its name, by which routers and migrations refer to it.
func agentAt(ctx context.Context, socket string) (client.Config, error) {
	conn, err := grpc.NewClient("unix:"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return client.Config{}, err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	// If it does not answer, the client will say why in better words.
	response, _ := vroomv1.NewAgentServiceClient(conn).GetHost(ctx, &vroomv1.GetHostRequest{})
	name := cmp.Or(response.GetHost().GetName(), "localhost")
	return client.Config{Hosts: []client.Host{{Name: name, Socket: socket}}}, nil
}
