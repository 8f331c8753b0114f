package power

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Command holds the operator's programs with their arguments. No shell reads them.
type Command struct {
	On  []string `yaml:"on"`
	Off []string `yaml:"off"`
	// Status may be left out. The last of the words on and off that it prints counts.
	Status []string `yaml:"status"`

	dir string
}

func (c *Command) resolve(at yamlfile.Node, dir string, shared bool) error {
	c.dir = dir
	if len(c.On) == 0 || len(c.Off) == 0 {
		return at.Errorf("command needs both on and off, each a list of a program and its arguments")
	}
	for _, key := range at.Keys() {
		args := map[string][]string{"on": c.On, "off": c.Off, "status": c.Status}[key]
		if shared && len(args) > 0 && !strings.Contains(strings.Join(args, " "), placeholder) {
			return at.At(key).Errorf("%s is for every host, so it needs %q in it", key, placeholder)
		}
	}
	return nil
}

type commandSwitch struct {
	*Command
	host string
}

func (c *Command) of(host string) commandSwitch { return commandSwitch{c, host} }

func (s commandSwitch) On(ctx context.Context) error {
	_, err := s.run(ctx, s.Command.On)
	return err
}

func (s commandSwitch) Off(ctx context.Context) error {
	// A host that nothing can switch on again must stay on.
	if program := fill(s.Command.On[0], s.host); s.missing(program) {
		return fmt.Errorf("there is no program %s to switch it on again", program)
	}
	_, err := s.run(ctx, s.Command.Off)
	return err
}

func (s commandSwitch) missing(program string) bool {
	if strings.Contains(program, "/") {
		program = relative(s.dir, program)
	}
	_, err := exec.LookPath(program)
	return err != nil
}

var onOrOff = regexp.MustCompile(`\b(on|off)\b`)

func (s commandSwitch) Read(ctx context.Context) (Reading, error) {
	if len(s.Status) == 0 {
		return Unknown, nil
	}
	output, err := s.run(ctx, s.Status)
	if err != nil {
		return Unknown, err
	}
	words := onOrOff.FindAllString(strings.ToLower(output), -1)
	if len(words) == 0 {
		return Unknown, fmt.Errorf("%s printed neither on nor off: %s", s.Status[0], brief(output))
	}
	return Reading(words[len(words)-1]), nil
}

// run names only the program in its errors, since an argument may be a secret.
func (s commandSwitch) run(ctx context.Context, args []string) (string, error) {
	args = slices.Clone(args)
	for i := range args {
		args[i] = fill(args[i], s.host)
	}
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = s.dir, &stdout, &stderr, time.Second
	// A command that outlived us could switch a host off after the next leader
	// has filled it. The kernel ties that signal to the thread.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	switch err := cmd.Run(); {
	case err == nil || errors.Is(err, exec.ErrWaitDelay):
		return stdout.String(), nil
	case ctx.Err() != nil:
		return "", fmt.Errorf("%s did not end in time: %w", args[0], ctx.Err())
	case cmd.Process == nil:
		return "", err
	default:
		return "", fmt.Errorf("%s failed (%w): %s", args[0], err, brief(stderr.String()+stdout.String()))
	}
}
