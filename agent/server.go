package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// largestMessage leaves room for the configuration files of many routers.
const largestMessage = 64 << 20

// window is what a stream may have in flight. Fixed, it bounds the memory that
// a checkpoint takes in the agent.
const window = 2 << 20

// handshakeTimeout is how long a stranger can keep a connection, and with it
// keep the agent from stopping.
const handshakeTimeout = 10 * time.Second

type server struct {
	*grpc.Server
	listener net.Listener
}

type servers []server

// listen opens the socket and the port. Nothing is served yet.
func (a *agent) listen() (servers, error) {
	local, err := listenForRoot(a.config.Socket)
	if err != nil {
		return nil, err
	}
	all := servers{a.newServer(local, a.guard(localCaller))}
	if a.config.Listen == "" {
		return all, nil
	}
	remote, err := (&net.ListenConfig{KeepAliveConfig: keepAlive, Control: failFast}).Listen(context.Background(), "tcp", a.config.Listen)
	if err != nil {
		all.stop()
		return nil, err
	}
	security := grpc.Creds(trailedHandshakes{credentials.NewTLS(a.certificate.Server()), a.audit})
	return append(all, a.newServer(remote, append(a.guard(certifiedCaller), security))), nil
}

func (a *agent) newServer(listener net.Listener, options []grpc.ServerOption) server {
	s := grpc.NewServer(append(options, grpc.MaxRecvMsgSize(largestMessage), grpc.WaitForHandlers(true), grpc.ConnectionTimeout(handshakeTimeout),
		grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(2*window))...)
	pb.RegisterAgentServiceServer(s, agentService{agent: a})
	pb.RegisterWatchServiceServer(s, watchService{agent: a})
	pb.RegisterPeerServiceServer(s, peerService{agent: a})
	registerStandard(s)
	return server{s, listener}
}

func (all servers) serve(ctx context.Context) error {
	failed := make(chan error, len(all))
	for _, s := range all {
		go func() { failed <- s.Serve(s.listener) }() // until stop
	}
	select {
	case <-ctx.Done():
		return nil
	case err := <-failed:
		return err
	}
}

func (all servers) stop() {
	for _, s := range all {
		s.Stop()
		_ = s.listener.Close()
	}
}

func listenForRoot(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if conn, err := net.Dial("unix", path); err == nil {
		return nil, errors.Join(fmt.Errorf("another agent is serving %s", path), conn.Close())
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		_ = os.Remove(path) // or Listen says why not
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return rootOnly{listener}, nil
}

// rootOnly hangs up on other users, whatever the socket's mode has become.
type rootOnly struct{ *net.UnixListener }

func (l rootOnly) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		var caller *unix.Ucred
		if raw, err := conn.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { caller, _ = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
		}
		if caller != nil && caller.Uid == 0 {
			return conn, nil
		}
		_ = conn.Close()
	}
}
