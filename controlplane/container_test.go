package controlplane

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func discard(*pb.Chunk) error { return nil }

func birdConf(text string) *pb.File {
	return &pb.File{Path: "/etc/bird/bird.conf", Content: []byte(text)}
}

const minimalBIRD = "router id 192.0.2.1; protocol device {}"

func TestFRRKeepsItsStateAndFiles(t *testing.T) {
	engine := testEngine(t, "")
	c := start(t, routerSpec(t, "frr"),
		&pb.File{Path: "/etc/frr/daemons", Content: []byte("bgpd=yes\nospfd=yes\nbfdd=yes\nldpd=yes\n")},
		&pb.File{Path: "/etc/frr/frr.conf", Content: []byte("router bgp 65000\n neighbor 192.0.2.2 remote-as 65002\nrouter ospf\n")})
	if log := run(t, c, "cat", "/"+logPath); strings.Count(log, "all daemons up") != 1 {
		t.Errorf("watchfrr does not say each thing once:\n%s", log)
	}
	run(t, c, "vtysh", "-c", "configure", "-c", "ip route 198.51.100.0/24 blackhole", "-c", "end", "-c", "write memory")
	run(t, c, "vtysh", "-c", "configure", "-c", "ip route 203.0.113.0/24 blackhole")
	for range 2 {
		c = move(t, engine, c, routerSpec(t, "frr"), nil)
	}
	saved, running := run(t, c, "cat", "/etc/frr/frr.conf"), run(t, c, "vtysh", "-c", "show running-config")
	if !strings.Contains(saved, "198.51.100.0") || strings.Contains(saved, "203.0.113.0") || !strings.Contains(running, "203.0.113.0") {
		t.Errorf("saved:\n%s\nrunning:\n%s", saved, running)
	}
	if users := run(t, c, "ps", "-o", "user=", "-C", "zebra"); users != "frr\n" {
		t.Errorf("zebra runs as %q", users)
	}
}

func TestABadConfigurationIsQuoted(t *testing.T) {
	_, err := Start(t.Context(), routerSpec(t, "bird"), []*pb.File{birdConf("router id 192.0.2.1;\nprotocol nonsense {}\n")})
	if err == nil || !strings.Contains(err.Error(), "bird.conf:2") {
		t.Errorf("got %v", err)
	}
}

func TestWhatCannotBeCarriedIsNamed(t *testing.T) {
	c := start(t, routerSpec(t, "bird"), birdConf(minimalBIRD))
	_, err := c.Survey()
	must(t, err)
	// An ICMP socket of the unprivileged kind, which CRIU does not know.
	run(t, c, "sh", "-c", "echo 0 0 >/proc/sys/net/ipv4/ping_group_range")
	session, err := c.Exec([]string{"ping", "127.0.0.1"}, nil)
	must(t, err)
	defer session.Close()
	readUntil(t, session, "bytes from")
	if _, err := c.Survey(); err == nil || !strings.Contains(err.Error(), "ping (pid") || !strings.Contains(err.Error(), "protocol ping") {
		t.Errorf("got %v", err)
	}
}

// stopAt ends a wait once text has been written.
type stopAt struct {
	bytes.Buffer
	text string
	stop context.CancelFunc
}

func (w *stopAt) Write(data []byte) (int, error) {
	if w.Buffer.Write(data); strings.Contains(w.String(), w.text) {
		w.stop()
	}
	return len(data), nil
}

func readUntil(t *testing.T, session *Session, text string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	out := &stopAt{text: text, stop: cancel}
	if status, err := session.Wait(ctx, out, out); !errors.Is(err, context.Canceled) {
		t.Fatalf("waiting for %q: status %d, %v, after %q", text, status, err, out)
	}
}

func TestSessionsMoveWithTheirUnreadOutput(t *testing.T) {
	engine := testEngine(t, "")
	for name, terminal := range map[string]*pb.Terminal{"pipes": nil, "terminal": {Rows: 24, Columns: 80, Type: "dumb"}} {
		t.Run(name, func(t *testing.T) {
			c := start(t, routerSpec(t, "bird"), birdConf(minimalBIRD))
			// As if whoever started the agent had left it a descriptor.
			inherited, err := unix.FcntlInt(os.Stdin.Fd(), unix.F_DUPFD, 20)
			must(t, err)
			defer unix.Close(inherited)
			session, err := c.Exec([]string{"sh", "-c", `sum=0; while read n; do sum=$((sum+n)); echo "sum $sum"; [ $n = 0 ] && exit 7; done`}, terminal)
			must(t, err)
			say := func(n int) { must(t, session.Input(fmt.Appendln(nil, n), func() {})) }
			say(1)
			readUntil(t, session, "sum 1")
			for _, sum := range []int{11, 21} {
				say(10)
				c = move(t, engine, c, routerSpec(t, "bird"), nil)
				if _, err := session.Wait(t.Context(), io.Discard, io.Discard); !errors.Is(err, ErrMoved) {
					t.Fatalf("on the source: %v", err)
				}
				session.Close()
				session, err = c.Attach(session.ID)
				must(t, err)
				readUntil(t, session, fmt.Sprint("sum ", sum))
			}
			defer session.Close()
			say(0)
			if status, err := session.Wait(t.Context(), io.Discard, io.Discard); status != 7 || err != nil {
				t.Errorf("status %d, %v", status, err)
			}
		})
	}
}

func TestATerminalHasItsSizeAndEnds(t *testing.T) {
	c := start(t, routerSpec(t, "bird"), birdConf(minimalBIRD))
	session, err := c.Exec([]string{"sh", "-c", "stty size; wc -l; kill -TERM $$"}, &pb.Terminal{Rows: 31, Columns: 97})
	must(t, err)
	defer session.Close()
	// More than a terminal holds, whose echo must flow meanwhile.
	must(t, session.Input(bytes.Repeat([]byte("123456789\n"), 2000), func() {}))
	must(t, session.EndInput(func() {}))
	var out bytes.Buffer
	status, err := session.Wait(t.Context(), &out, &out)
	if status != 128+int(unix.SIGTERM) || err != nil || !strings.Contains(out.String(), "31 97") || !strings.Contains(out.String(), "2000\r\n") {
		t.Errorf("status %d, %v: %q", status, err, strings.ReplaceAll(out.String(), "123456789\r\n", ""))
	}
}

func TestAFailedRestoreLeavesTheSourceRunning(t *testing.T) {
	engine, c := testEngine(t, ""), start(t, routerSpec(t, "bird"), birdConf(minimalBIRD))
	wrong := routerSpec(t, "frr") // it lacks the program that the checkpoint maps
	if _, _, err := engine.moveHere(t.Context(), c, wrong, nil); err == nil || !strings.Contains(err.Error(), "usr/sbin/bird") {
		t.Errorf("got %v", err)
	}
	if status := run(t, c, "birdc", "show", "status"); !strings.Contains(status, "up and running") {
		t.Error(status)
	}
}
