package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

// A process left in the background may hold a command's output open for ever.
const outputPatience = time.Second

// Exec runs a command in a node or on a host, and returns its exit status:
// 128 plus the signal's number if one ended it. Ending ctx kills it.
//
// What arrives on signals, which may be nil, is passed on. A router's agent can
// only hang up, so there any signal ends the command. Only routers heed
// command.Terminal; elsewhere, pass the terminal itself as the streams.
func (l *Lab) Exec(ctx context.Context, node string, command client.Command, signals <-chan os.Signal) (int, error) {
	if len(command.Args) == 0 {
		return 0, errors.New("there is no command to run")
	}
	if slices.Contains(l.record.Routers, node) {
		return l.execInRouter(ctx, node, command, signals)
	}
	b, err := l.node(node)
	if err != nil {
		if _, missing := l.client.Router(ctx, node); missing == nil { // it was applied later
			return l.execInRouter(ctx, node, command, signals)
		}
		return 0, err
	}
	cmd, err := b.Spawn(command.Args, func(cmd *exec.Cmd) {
		cmd.Stdin, cmd.Stdout, cmd.Stderr = command.Stdin, command.Stdout, command.Stderr
		cmd.WaitDelay = outputPatience
	})
	if err != nil {
		return 0, fmt.Errorf("cannot run %s in %s: %w", command.Args[0], node, err)
	}
	// Signals fail only once the command has ended.
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for {
		select {
		case signal := <-signals:
			_ = cmd.Process.Signal(signal)
		case err := <-done:
			if _, exited := errors.AsType[*exec.ExitError](err); exited || errors.Is(err, exec.ErrWaitDelay) {
				err = ctx.Err()
			}
			return exitStatus(cmd.ProcessState), err
		}
	}
}

func exitStatus(state *os.ProcessState) int {
	if state == nil {
		return 0
	}
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}

func (l *Lab) execInRouter(ctx context.Context, router string, command client.Command, signals <-chan os.Signal) (int, error) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	var status int
	done := make(chan error)
	go func() {
		var err error
		status, err = l.client.Exec(ctx, router, command)
		done <- err
	}()
	select {
	case err := <-done:
		return status, err
	case signal := <-signals:
		hangUp()
		<-done //nolint:errcheck // It says that we hung up.
		number, _ := signal.(syscall.Signal)
		return 128 + int(number), nil
	}
}

// InNamespace calls f on a thread in the network namespace of a node or host.
// Sockets that f opens stay there; goroutines that it starts are not there.
// A router gets a new namespace each time it moves.
func (l *Lab) InNamespace(ctx context.Context, node string, f func() error) error {
	if !slices.Contains(l.record.Routers, node) {
		b, err := l.node(node)
		if err != nil {
			return err
		}
		return b.InNet(f)
	}
	router, err := l.client.Router(ctx, node)
	if err != nil {
		return err
	}
	b, err := l.node(router.GetHost())
	if err != nil {
		return err
	}
	return b.InNetOf(int(router.GetPid()), f)
}

func (l *Lab) node(name string) (*box.Box, error) {
	return l.box("node or host", name, l.record.Plain, l.record.Routers, l.record.Hosts)
}
