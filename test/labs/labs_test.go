package labs

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
)

// The two labs have the same addresses, and one comes and goes while the other
// carries traffic.
func TestSideBySide(t *testing.T) {
	spy := &spy{TB: t}
	mixed := lab.Up(spy, "testdata/mixed", lab.Options{Binary: bed.Binary(), Timeout: 20 * time.Second})
	probes := mixed.Probe("h1", "h2")

	t.Run("a graph, and the example scheduler", func(t *testing.T) {
		line := lab.Up(t, "testdata/line.gml", lab.Options{Binary: bed.Binary(), Dataplane: "xdp"})
		probes := line.Probe("pc1", "pc2")
		mixed.Migrate("r1", "vh3")
		// Only this lab has a fourth host.
		h4, _ := filepath.Glob(os.Getenv("VROOM_LAB_DIR") + "/*/hosts/h4")
		if len(h4) != 1 {
			t.Fatalf("the folders of h4 are %v", h4)
		}
		if _, err := line.Client().Cordon(t.Context(), "h1", "test", "to be refused"); err != nil {
			t.Fatal(err)
		}
		output := inExamples(t, "run", "./scheduler", "-hosts", filepath.Join(h4[0], "../../hosts.yaml"), "-capacity", "2")
		moved, err := line.Client().Router(t.Context(), "tromso")
		if err != nil || moved.GetHost() != "h2" || !strings.Contains(output, "h3 has no routers") || !strings.Contains(output, "cordon") {
			t.Errorf("tromso is on %s (%v), after:\n%s", moved.GetHost(), err, output)
		}
		probes.AssertNoLoss()
	})
	probes.AssertNoLoss()

	checkContainerlabFeatures(t, mixed)
	checkFailuresShow(t, mixed, spy)
}

func checkContainerlabFeatures(t *testing.T, l *lab.Lab) {
	l.Exec("r1", "ping", "-c1", "-Mdo", "-s8972", "10.0.12.2")
	// r2 asks for a daemon that the image lacks.
	if watched := l.Exec("r2", "vtysh", "-c", "show watchfrr"); strings.Count(watched, "Up") != 4 || strings.Contains(watched, "Down") {
		t.Errorf("r2 does not run just zebra, mgmtd, staticd and ospfd:\n%s", watched)
	}
	l.Exec("h1", "sh", "-ec", "test -e /etc/vroom-mixed; test -w /usr/share/mixed/address.sh; test ! -w /address.sh")
	if ttl := l.Exec("h2", "sysctl", "-n", "net.ipv4.ip_default_ttl"); ttl != "99\n" {
		t.Errorf("h2 has the TTL %q", ttl)
	}
	for _, path := range []string{"/etc/vroom-mixed", "/usr/share/mixed", "/address.sh"} {
		if _, err := os.Lstat(path); err == nil {
			t.Errorf("the lab has made %s on this machine", path)
		}
	}
	l.Enter("h2", func() error {
		listener, err := net.Listen("tcp", "10.0.2.2:80")
		if err != nil {
			return err
		}
		return listener.Close()
	})
}

func checkFailuresShow(t *testing.T, l *lab.Lab, spy *spy) {
	probes := l.Probe("10.0.1.2", "h2")
	l.Exec("r2", "ip", "link", "set", "eth1", "down")
	l.Await("r1", "sh", "-c", "! ip route get 10.0.2.2")
	for want, f := range map[string]func(){
		"missing near":         probes.AssertNoLoss,
		"status 1":             func() { l.Exec("h1", "false") },
		`no node or host "h9"`: func() { l.Await("h9", "true") },
		"plain nodes [h1 h2]":  func() { l.Probe("r1", "h2") },
		"nowhere":              func() { l.Migrate("r1", "nowhere") },
	} {
		if got := spy.failureOf(f); !strings.Contains(got, want) {
			t.Errorf("the test failed with %q, want %q", got, want)
		}
	}
	if count := probes.Stop(); count.Lost == 0 || count.Lost >= count.Sent {
		t.Errorf("a link went down under %+v", count)
	}
}

// spy is a test whose failures can be caught.
type spy struct {
	testing.TB
	caught *strings.Builder
}

func (s *spy) failureOf(f func()) string {
	s.caught = new(strings.Builder)
	defer func() { s.caught = nil }()
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
	return s.caught.String()
}

func (s *spy) Errorf(format string, args ...any) {
	if s.caught == nil {
		s.TB.Errorf(format, args...)
		return
	}
	fmt.Fprintf(s.caught, format, args...)
}

func (s *spy) Fatal(args ...any) {
	if s.caught == nil {
		s.TB.Fatal(args...)
	}
	fmt.Fprint(s.caught, args...)
	runtime.Goexit()
}
