package controlplane

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane/internal/files"
	"github.com/vroom-net/vroom/controlplane/internal/terminal"
	"github.com/vroom-net/vroom/internal/thread"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// A session moves with its router because nothing ties it to the host. Its
// processes descend from the container's first, and they talk to the agent
// through named pipes in a folder under sessionsDir, which any agent can open.
const sessionsDir = "run/vroom"

// The files in a session's folder.
const (
	stdinPipe, stdoutPipe, stderrPipe = "stdin", "stdout", "stderr"
	// statusPipe brings the shell's pid, and later the command's exit status.
	statusPipe = "status"
	// leavePipe lets the shell end. Until then it keeps the other pipes open,
	// so that a checkpoint carries what is unread in them.
	leavePipe = "leave"
	// leaderFile holds the shell's pid; eofFile says that stdin has ended.
	leaderFile, eofFile = "leader", "eof"
)

// sessionShell has statusPipe as descriptor 3, and leavePipe as 4.
const sessionShell = `echo $$ >&3; "$@" 3>&- 4<&-; echo $? >&3; read _ <&4`

// Exec starts a command in the container, on a terminal if one is given.
func (c *Container) Exec(command []string, screen *pb.Terminal) (*Session, error) {
	if len(command) == 0 {
		return nil, errors.New("no command given")
	}
	var s *Session
	err := c.undisturbed(func() error {
		if problem := c.Problem(); problem != "" {
			return errors.New(problem)
		}
		var err error
		if s, err = c.newSession(strings.ToLower(rand.Text()[:12])); err != nil {
			return err
		}
		if err = s.start(command, screen); err != nil {
			_ = s.root.RemoveAll(s.file(""))
			s.release()
		}
		return err
	})
	return s, err
}

func (s *Session) start(command []string, screen *pb.Terminal) (err error) {
	if err := s.root.MkdirAll(s.file(""), 0o700); err != nil {
		return err
	}
	env := environment
	if screen != nil {
		env = append(slices.Clone(env), "TERM="+screen.GetType())
		if command, err = terminal.Wrap(s.root, s.file(""), screen.GetRows(), screen.GetColumns(), command); err != nil {
			return err
		}
	}
	for _, name := range []string{stdinPipe, stdoutPipe, stderrPipe, statusPipe, leavePipe} {
		if err := files.MakeFIFO(s.root, s.file(name)); err != nil {
			return err
		}
	}
	if err := s.openPipes(); err != nil {
		return err
	}
	if err := s.spawn(command, env); err != nil {
		return err
	}
	leader, err := bufio.NewReader(oneByteAtATime{s.status}).ReadString('\n')
	if err != nil {
		complaint, _ := s.readSome(s.stderr)
		return fmt.Errorf("enter the container: %s", strings.TrimSpace(string(complaint)))
	}
	return s.root.WriteFile(s.file(leaderFile), []byte(leader), 0o600)
}

// oneByteAtATime keeps a reader of one line from taking the next.
type oneByteAtATime struct{ *os.File }

func (f oneByteAtATime) Read(p []byte) (int, error) { return f.File.Read(p[:1]) }

func (s *Session) spawn(command, env []string) error {
	var ends []*os.File
	defer func() {
		for _, end := range ends {
			_ = end.Close()
		}
	}()
	for _, name := range []string{stdinPipe, stdoutPipe, stderrPipe, statusPipe, leavePipe} {
		flag := os.O_RDWR // CRIU carries what is in a pipe only if the container can read it
		if name == stdinPipe {
			flag = os.O_RDONLY // or it would never end
		}
		file, err := s.root.OpenFile(s.file(name), flag, 0)
		if err != nil {
			return err
		}
		ends = append(ends, file)
		if err := unix.SetNonblock(int(file.Fd()), false); err != nil {
			return err
		}
	}
	namespaces, err := os.Open(s.container.init.Path("ns"))
	if err != nil {
		return err
	}
	ends = append(ends, namespaces)
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return err
	}
	ends = append(ends, self)

	// A Go program cannot enter a time namespace, so the host's nsenter does.
	// setsid's fork makes the shell an orphan, which the container adopts.
	enter := func(flag, name string) string { return "--" + flag + "=" + path.Join("/proc/self/fd/5", name) }
	cmd := exec.Command("nsenter", slices.Concat([]string{
		enter("pid", "pid"), enter("time", "time"), enter("net", "net"), enter("uts", "uts"), enter("ipc", "ipc"),
		"setsid", "--fork", sessionHelper, s.container.spec.Daemon, "/bin/sh", "-c", sessionShell, "vroom",
	}, command)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = ends[0], ends[1], ends[2], ends[3:]
	cmd.Env, cmd.SysProcAttr = env, &syscall.SysProcAttr{Setsid: true}
	return thread.Disposable(func() error {
		needed := append(capabilitiesOf(s.container.spec.Daemon), toEnter...)
		if err := errors.Join(limitCapabilities(needed), withholdDescriptors()); err != nil {
			return err
		}
		if err := cmd.Start(); err != nil {
			return fmt.Errorf("%w; install util-linux", err)
		}
		_ = cmd.Wait() // start notices a failure by the missing pid
		return nil
	})
}

// becomeSession runs in the helper, on its main thread. Descriptor 5 is the
// folder of the container's namespaces, and it is in all but that of mounts.
func becomeSession(daemon string, command []string) error {
	mounts, err := unix.Openat(5, "mnt", unix.O_RDONLY, 0)
	if err != nil {
		return err
	}
	err = errors.Join(unix.Unshare(unix.CLONE_FS), unix.Setns(mounts, unix.CLONE_NEWNS),
		limitCapabilities(capabilitiesOf(daemon)), unix.CloseRange(5, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC))
	if err != nil {
		return err
	}
	return unix.Exec(command[0], command, os.Environ())
}
