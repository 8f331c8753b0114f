//go:build soak

package guest

import (
	"context"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A server is a guest under systemd, with its own kernel, clocks and disk.
type server struct {
	name string
	// nics are ends of wires. They become eno1 and so on.
	nics []*os.File
	// date and uptime are where its clocks start.
	date   string
	uptime time.Duration

	valet *rpc.Client
}

// wire returns both ends of a cable that leads nowhere else.
func wire(t *testing.T) (a, b *os.File) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	a, b = os.NewFile(uintptr(pair[0]), "wire"), os.NewFile(uintptr(pair[1]), "wire")
	t.Cleanup(func() { a.Close(); b.Close() })
	return a, b
}

// powerOn returns at once. The first call to the valet waits for the boot.
func (s *server) powerOn(t *testing.T, guest, payload string) {
	ours, theirs := wire(t)
	defer theirs.Close()
	conn, err := net.FileConn(ours)
	must(t, err)
	s.valet = rpc.NewClient(conn)

	init := "init=/sbin/init"
	if s.uptime > 0 {
		// A kernel's own clock starts at zero, so all but the kernel get another.
		init = fmt.Sprintf(`init=/bin/sh -- -c "mount -t proc proc /proc; exec unshare --time --monotonic %[1]d --boottime %[1]d /sbin/init"`, int(s.uptime.Seconds()))
	}
	console := filepath.Join(t.TempDir(), "console")
	args := append(machine(guest, "systemd.hostname="+s.name+" "+init, console),
		"-rtc", "base="+s.date,
		"-drive", "if=virtio,format=raw,readonly=on,file="+payload,
		"-chardev", "socket,id=valet,fd=3", "-device", "virtio-serial", "-device", "virtserialport,chardev=valet,name=valet")
	for i := range s.nics {
		args = append(args, "-netdev", fmt.Sprintf("socket,id=n%d,fd=%d", i, 4+i),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=n%d,acpi-index=%d,romfile=,mac=52:54:00:00:0%s:0%[2]d", i, i+1, s.name[1:]))
	}
	qemu := exec.Command(emulator(t), args...)
	qemu.ExtraFiles = append([]*os.File{theirs}, s.nics...)
	qemu.Stderr = t.Output()
	// The signal comes when the test's thread ends.
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	must(t, qemu.Start())
	t.Cleanup(func() {
		if t.Failed() {
			ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
			defer cancel()
			state, err := s.try(ctx, "journalctl --no-pager -n 60 -u vroom-agent; systemctl --failed; ip -br link; ps -ef | grep -v ]$")
			t.Logf("on %s (%v):\n%s", s.name, err, state)
		}
		s.valet.Close()
		_ = qemu.Process.Kill()
		_ = qemu.Wait()
		text, _ := os.ReadFile(console)
		if kernelTrouble.Match(text) {
			t.Errorf("the kernel of %s reported a fault", s.name)
		}
		if t.Failed() {
			t.Logf("the console of %s ends with:\n%s", s.name, text[max(0, len(text)-6000):])
		}
	})
}

func (s *server) call(ctx context.Context, method string, request, response any) error {
	select {
	case call := <-s.valet.Go("Valet."+method, request, response, nil).Done:
		return call.Error
	case <-ctx.Done():
		return fmt.Errorf("%s did not answer: %w", s.name, ctx.Err())
	}
}

// try runs a script up to its first failure, and returns its output.
func (s *server) try(ctx context.Context, script string) (string, error) {
	outcome := new(struct {
		Output string
		Status int
	})
	if err := s.call(ctx, "Run", script, outcome); err != nil {
		return "", err
	}
	output := strings.TrimSpace(outcome.Output)
	if outcome.Status != 0 {
		return output, fmt.Errorf("status %d on %s of:\n%s\nwhich printed:\n%s", outcome.Status, s.name, script, output)
	}
	return output, nil
}
