package box

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Launch starts an outer box from a binary whose main calls Reexec. Unless it
// is detached, the box ends when leash is closed, as it is when the caller dies.
func Launch(ctx context.Context, binary string, spec Spec, log string) (b *Box, leash io.Closer, err error) {
	spec.Outer = true
	args, err := initArgs(binary, spec)
	if err != nil {
		return nil, nil, err
	}
	output, err := os.Create(log)
	if err != nil {
		return nil, nil, err
	}
	defer output.Close()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = "/"
	cmd.Stdout, cmd.Stderr = output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Setsid:     true,
		Cloneflags: namespaces,
	}
	if leash, err = cmd.StdinPipe(); err != nil {
		return nil, nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, err
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // Being killed is how a box ends.
	}()
	b, err = await(ctx, spec.Socket, log, func() (bool, error) {
		select {
		case <-ended:
			return false, nil
		default:
			return true, nil
		}
	})
	if err != nil {
		_ = cmd.Process.Kill() // It may have ended already.
		<-ended
		return nil, nil, err
	}
	return b, leash, nil
}

// HasClocks reports whether the kernel can give a box clocks of its own.
func HasClocks() bool {
	_, err := os.Stat("/proc/self/ns/time")
	return err == nil
}

// Nest starts a box inside b, with its monotonic clocks ahead by skew.
func (b *Box) Nest(ctx context.Context, binary string, spec Spec, skew time.Duration, log string) (*Box, error) {
	inner, err := initArgs(binary, spec)
	if err != nil {
		return nil, err
	}
	// Before Linux 6.2, only a plain fork leads into a time namespace with
	// offsets, and a Go program cannot make one.
	args := []string{"unshare", "--fork", "--pid", "--mount", "--net", "--uts", "--ipc"}
	if skew != 0 {
		seconds := strconv.Itoa(int(skew.Seconds()))
		args = append(args, "--time", "--monotonic", seconds, "--boottime", seconds)
	}
	if err := b.Start(Program{Name: spec.Hostname, Args: append(args, inner...), Log: log}); err != nil {
		return nil, err
	}
	return await(ctx, spec.Socket, log, func() (bool, error) { return b.Running(spec.Hostname) })
}

func initArgs(binary string, spec Spec) ([]string, error) {
	encoded, err := json.Marshal(spec)
	return []string{binary, initArg, string(encoded)}, err
}

// await opens a box once it answers, which it does only when it is furnished.
func await(ctx context.Context, socket, log string, running func() (bool, error)) (b *Box, err error) {
	err = Await(ctx, log, running, func() bool {
		opened, err := Open(socket)
		if err != nil {
			return false
		}
		if _, err := opened.Running(""); err != nil {
			opened.Close()
			return false
		}
		b = opened
		return true
	})
	return b, err
}

// Await waits until a program is ready. If the program ends first, the error
// quotes the last line of its log.
func Await(ctx context.Context, log string, running func() (bool, error), ready func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, time.Minute, errors.New("it is not ready after a minute"))
	defer cancel()
	tick := time.NewTicker(10 * time.Millisecond)
	defer tick.Stop()
	for !ready() {
		if alive, err := running(); err != nil {
			return err
		} else if !alive {
			return fmt.Errorf("it ended: %s", lastLine(log))
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-tick.C:
		}
	}
	return nil
}

func lastLine(log string) string {
	content, err := os.ReadFile(log)
	if err != nil {
		return err.Error()
	}
	text := strings.TrimSpace(string(content))
	return text[strings.LastIndexByte(text, '\n')+1:]
}
