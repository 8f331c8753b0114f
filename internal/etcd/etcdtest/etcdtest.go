// Package etcdtest runs Debian's etcd-server for a test, on loopback.
package etcdtest

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
)

// Server is a cluster of one. It ends with the test.
type Server struct {
	URL string
	// Socket is a second endpoint, for agents in a lab. It has no TLS.
	Socket string
	Config etcd.Config

	t     *testing.T
	dir   string
	flags []string
	stop  func()
}

// socketName looks like a host and a port, as etcd wants it. It is made in the
// working directory.
const socketName = "client:1"

// Start starts a server without TLS, and waits until it serves.
func Start(t *testing.T) *Server {
	t.Helper()
	return start(t, "http", pki.Files{})
}

// StartTLS starts one whose certificate must be for 127.0.0.1, and that admits
// only clients of its authority. Config has those of client.
func StartTLS(t *testing.T, server, client pki.Files) *Server {
	t.Helper()
	return start(t, "https", client, "--cert-file", server.Cert, "--key-file", server.Key, "--trusted-ca-file", server.CA, "--client-cert-auth")
}

func start(t *testing.T, scheme string, client pki.Files, flags ...string) *Server {
	t.Helper()
	dir, err := os.MkdirTemp("/var/tmp", "etcd") //nolint:usetesting // The path of t.TempDir can be too long for a socket.
	if err != nil {
		t.Fatal(err)
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	free.Close()
	s := &Server{URL: scheme + "://" + free.Addr().String(), Socket: "unix://" + filepath.Join(dir, socketName), t: t, dir: dir, stop: func() {}}
	s.Config = etcd.Config{Endpoints: []string{s.URL}, TLS: client}
	const peer = "unix://peer:1"
	s.flags = append([]string{
		"--data-dir", "data", "--listen-client-urls", s.URL + ",unix://" + socketName, "--advertise-client-urls", s.URL,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer,
		"--heartbeat-interval", "20", "--election-timeout", "100",
	}, flags...)
	t.Cleanup(func() {
		s.Stop()
		os.RemoveAll(dir)
	})
	s.Restart()
	return s
}

// Stop kills the server, whose data stays.
func (s *Server) Stop() { s.stop() }

// Restart starts it again at the same endpoints, and waits until it serves.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	_ = os.Remove(filepath.Join(s.dir, socketName)) // a killed server leaves it
	logPath := filepath.Join(s.dir, "log")
	log, err := os.Create(logPath)
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command("etcd", s.flags...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = s.dir, log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	running, ended := context.WithCancel(context.Background())
	started := make(chan error)
	go func() {
		defer ended()
		// The signal comes when this thread ends, as those that enter a lab do.
		runtime.LockOSThread()
		started <- cmd.Start()
		_ = cmd.Wait()
	}()
	if err := <-started; err != nil {
		s.t.Fatalf("%v; install the package etcd-server", err)
	}
	s.stop = func() {
		_ = cmd.Process.Kill() // it may have ended
		<-running.Done()
	}
	ctx, cancel := context.WithTimeout(running, time.Minute)
	defer cancel()
	for conn := s.Dial(); ; time.Sleep(10 * time.Millisecond) {
		if _, err := conn.Get(ctx, "ready"); err == nil {
			return
		} else if ctx.Err() != nil {
			text, _ := os.ReadFile(logPath)
			s.t.Fatalf("etcd does not serve: %v\n%s", err, text)
		}
	}
}

// Dial returns a connection that is closed when the test ends.
func (s *Server) Dial() *etcd.Conn {
	s.t.Helper()
	conn, err := etcd.Dial(s.Config)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	return conn
}
