//go:build soak

package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/offload"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// r2 has two pseudowires, and so forwards in XDP from its underlay to its underlay.
func TestXDPOnTheUnderlay(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{Dataplane: "xdp"})
	outside := switchOf(b)
	for _, host := range b.Lab.Client().HostNames() {
		// A lab's NIC is a veth, whose other end must do what a wire would.
		b.Must(rtnl.In(outside, func() error { return offload.FaceXDP(host) }))
		b.Sh(host, "echo 'xdp_interfaces: [underlay, nope]' >>"+filepath.Join(b.Lab.Dir(), "hosts", host, "agent.yaml"))
		b.Must(b.Lab.Kill(host))
		b.Must(b.Lab.Start(b.Context(), host))
	}
	if log := b.Sh("h2", "cat "+filepath.Join(b.Lab.Dir(), "hosts", "h2", "agent.log")); !strings.Contains(log, "cannot run XDP on nope") {
		t.Errorf("the log does not tell of the interface that is missing: %s", log)
	}

	milled := func(host string) (frames uint64) {
		_, err := fmt.Sscan(b.Sh(host, "cat /sys/class/net/vroom-mill0/statistics/tx_packets"), &frames)
		b.Must(err)
		return frames
	}
	unnoticed(b, acrossDiamond, validate.Steady, func(w *witness.Witness) {
		b.Move("r2", "h4")
		before, goal := milled("h4"), w.Sent()+20_000
		b.Must(b.Lab.Kill("h4"))
		b.Must(b.Lab.Start(b.Context(), "h4"))
		b.Await(func() error {
			if w.Sent() < goal {
				return fmt.Errorf("%d probes are sent, of %d", w.Sent(), goal)
			}
			return nil
		})
		if frames := milled("h4") - before; frames > 2000 {
			t.Errorf("%d frames left XDP on h4", frames)
		}
		b.Move("r2", "h2")
		b.Move("r1", "h4")
	})
}

// switchOf opens the network of the process that holds the whole lab.
func switchOf(b *bed.Bed) netns.NsHandle {
	pid, err := b.Lab.AgentPID("h1")
	b.Must(err)
	for keeper := fmt.Sprint(pid); ; {
		status, err := os.ReadFile("/proc/" + keeper + "/status")
		b.Must(err)
		if parent := string(regexp.MustCompile(`PPid:\s*(\d+)`).FindSubmatch(status)[1]); parent != fmt.Sprint(os.Getpid()) {
			keeper = parent
			continue
		}
		ns, err := netns.GetFromPath("/proc/" + keeper + "/ns/net")
		b.Must(err)
		b.T.Cleanup(func() { _ = ns.Close() })
		return ns
	}
}
