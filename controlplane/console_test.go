package controlplane

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/proc"
)

// muteDaemon takes connections and never answers. The test's own process stands
// for the container, so the socket is named from the root.
func muteDaemon(t *testing.T) (c *Container, socket string) {
	self, err := proc.Open(os.Getpid())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { self.Close() })
	socket = filepath.Join(t.TempDir(), "vty")
	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return &Container{init: self}, strings.TrimPrefix(socket, "/")
}

func TestAFreezeDoesNotWaitForATalk(t *testing.T) {
	c, socket := muteDaemon(t)
	waiting, ended, calls := make(chan bool), make(chan error), 0
	go func() {
		ended <- c.Talk(t.Context(), socket, func(conn io.ReadWriter) error {
			if calls++; calls > 1 {
				return nil
			}
			close(waiting)
			_, err := conn.Read(make([]byte, 1))
			return err
		})
	}()
	<-waiting
	c.holdStill()
	if calls != 1 {
		t.Errorf("the talk has begun %d times before the thaw", calls)
	}
	c.still.Unlock()
	if err := <-ended; err != nil || calls != 2 {
		t.Errorf("the talk began %d times, and ended with %v", calls, err)
	}
}

// In a router, such a link would lead to a socket of the host.
func TestATalkFollowsNoAbsoluteLink(t *testing.T) {
	c, socket := muteDaemon(t)
	if err := os.Symlink("/"+socket, "/"+socket+".link"); err != nil {
		t.Fatal(err)
	}
	if c.Talk(t.Context(), socket+".link", func(io.ReadWriter) error { return nil }) == nil {
		t.Error("the link was followed")
	}
}
