package fleet

import (
	"bufio"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// roomy is a budget that lets moves run side by side on a busy machine too.
const roomy = "10s"

// Abilene's eleven routers share h1, h2 and h3, and h4 is empty.
func TestMaintenance(t *testing.T) {
	b := bed.Up(t, "abilene", lab.Options{Hosts: 4})
	home := placement(b)
	host := home["r1"] // which also has an attachment to hand over
	validate.Unnoticed(b, aroundAbilene(), validate.Steady, func(w *witness.Witness) {
		refuseImpossibleDrains(b, host)

		interruptAt(b, 2, "drain", host, "--parallel", "1", "--reason", "new fan")
		if drained := carryOut(b, "drain", host); len(drained.Moves) == 0 || !drained.Hosts[0].CanSwitchOff {
			t.Fatalf("the second drain: %+v", drained)
		}
		if slices.Contains(slices.Collect(maps.Values(placement(b))), host) {
			t.Fatalf("%s is not empty: %v", host, placement(b))
		}

		b.Must(b.Lab.Kill(host))
		b.Sh(host, "ip link set underlay down")
		w.Hold(4500 * time.Millisecond) // longer than OSPF's dead interval
		expect(b, 1, "cannot restore "+host, "restore", host)
		b.Sh(host, "ip link set underlay up")
		b.Must(b.Lab.Start(b.Context(), host))

		expect(b, 0, "new fan", "get", "hosts")
		expect(b, 1, "the host is cordoned (new fan)", "migrate", "r1", "--to", host)
		if restored := carryOut(b, "restore", host, "--max-freeze", roomy); len(restored.Moves) < 3 || !restored.overlap() {
			t.Errorf("no moves ran side by side: %+v", restored)
		}
		if now := placement(b); !maps.Equal(now, home) {
			t.Errorf("the routers are at %v, not at %v", now, home)
		}
	})
}

func refuseImpossibleDrains(b *bed.Bed, host string) {
	inventory := filepath.Join(b.T.TempDir(), "inventory.yaml")
	b.Must(os.WriteFile(inventory, []byte("host_defaults: {max_routers: 3}\nhosts: [{name: h4, max_routers: 1}]\n"), 0o600))
	expect(b, 1, "(routers)", "drain", host, "--inventory", inventory)
	// Only the agents know how long a freeze takes.
	expect(b, 1, "(refused)", "drain", host, "--max-freeze", "1ms")

	migrations, err := b.Lab.Client().Migrations(b.Context())
	b.Must(err)
	for _, m := range migrations {
		if m.GetResult() != vroomv1.Result_RESULT_REFUSED || len(m.GetPhases()) > 1 {
			b.T.Errorf("an impossible drain led to %v", m)
		}
	}
	if hosts := expect(b, 0, host, "get", "hosts").Stdout; strings.Contains(hosts, "cordoned") {
		b.T.Error("an impossible drain left a cordon")
	}
}

// interruptAt runs vroom, and presses Ctrl-C once its nth move is under way.
func interruptAt(b *bed.Bed, n int, args ...string) {
	b.T.Helper()
	cmd := exec.CommandContext(b.Context(), bed.Binary(), args...)
	cmd.Env = append(os.Environ(), "VROOM_LAB="+b.Lab.Name())
	stderr, err := cmd.StderrPipe()
	b.Must(err)
	b.Must(cmd.Start())
	var last string
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		last = lines.Text()
		b.T.Log(last)
		if words := strings.Fields(last); words[0] == "moving" {
			if n--; n == 0 {
				awaitUnderWay(b, words[1])
				b.Must(cmd.Process.Signal(os.Interrupt))
			}
		}
	}
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(last, "interrupted") {
		b.T.Fatalf("it ended with %v", err)
	}
}

func awaitUnderWay(b *bed.Bed, router string) {
	b.T.Helper()
	b.Await(func() error {
		if state := b.Router(router).GetState(); state != "migrating" {
			return fmt.Errorf("%s is %s", router, state)
		}
		return nil
	})
}
