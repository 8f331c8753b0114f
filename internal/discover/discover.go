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
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const localSocket = "/run/vroom/agent.sock"

// Hosts returns the first there is of: the file at path, the file named by
// $VROOM_CONFIG, the user's own file, the lab that is up, and the local agent.
func Hosts(ctx context.Context, path string) (client.Config, error) {
	if path = cmp.Or(path, os.Getenv("VROOM_CONFIG"), userFile()); path != "" {
		return client.LoadConfig(path)
	}
	if config, err := lab.Current(); !errors.Is(err, lab.ErrNoLab) {
		return config, err
	}
	if !exists(localSocket) {
		return client.Config{}, errors.New(`there are no hosts to talk to; start a lab with "vroom lab up diamond", or list yours in ~/.config/vroom/config.yaml`)
	}
	return agentAt(ctx, localSocket)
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
