package controlplane

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane/internal/memory"
	"github.com/vroom-net/vroom/internal/proc"
)

// pager is the helper process that runs memory.Page.
type pager struct {
	cmd  *exec.Cmd
	gate *os.File
	done chan struct{}
	err  error // set before done is closed
}

func startPager(scratch *mount) (*pager, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	listener := os.NewFile(uintptr(fd), "pager")
	defer listener.Close()
	address := &unix.SockaddrUnix{Name: fdPath(scratch.handle) + "/" + memory.PagerSocket}
	if err := errors.Join(unix.Bind(fd, address), unix.Listen(fd, 1)); err != nil {
		return nil, fmt.Errorf("listen for CRIU: %w", err)
	}
	theirs, gate, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	var complaint bytes.Buffer
	p := &pager{cmd: helperCommand(pagerHelper, []*os.File{scratch.handle, listener, theirs}), gate: gate, done: make(chan struct{})}
	p.cmd.Stderr = &complaint
	if err := p.cmd.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("start the pager: %w", err), gate.Close())
	}
	go func() {
		defer close(p.done)
		if err := p.cmd.Wait(); err != nil {
			p.err = fmt.Errorf("the pager failed: %w: %s", err, bytes.TrimSpace(complaint.Bytes()))
		}
	}()
	return p, nil
}

// guard kills a container as soon as the pager fails, since its daemons would
// compute routes from zeroed pages.
func (p *pager) guard(pid int) error {
	select {
	case <-p.done:
		return p.err
	default:
	}
	first, err := proc.Open(pid)
	if err != nil {
		return err
	}
	go func() {
		defer first.Close()
		if <-p.done; p.err != nil {
			_ = first.Signal(unix.SIGKILL) // fails only if it has ended
		}
	}()
	return nil
}

// fill lets the pager deliver every page, not just those that are waited for.
// The agent's death does the same.
func (p *pager) fill() { _ = p.gate.Close() }

func (p *pager) kill() {
	_ = p.cmd.Process.Kill()
	<-p.done
	p.fill()
}

// runPager runs in the helper.
func runPager() error {
	const scratch, listener, gate = "/proc/self/fd/3", 4, 5
	dir, err := os.OpenRoot(scratch)
	if err != nil {
		return err
	}
	return memory.Page(dir, listener, gate)
}
