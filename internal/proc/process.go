// Package proc finds the processes of one container and holds them by pidfd,
// so that a recycled pid can never lead a signal to a stranger.
package proc

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Process is a live handle on one process.
type Process struct {
	// PID is its number on the host, and Inner its number in its container.
	PID, Inner int
	// Started, in clock ticks since boot, tells it from a later owner of PID.
	Started uint64
	Name    string
	// Session is the number in the container of its session's leader.
	Session int
	// Memory is the anonymous memory that it had when it was opened, in bytes.
	Memory uint64

	locksMemory bool
	pidfd       int
	// parent is set by Walk.
	parent *Process
}

// SharesMemory reports whether the two have one address space, as a child of
// vfork and its parent do until it calls exec.
func (p *Process) SharesMemory(other *Process) bool {
	const compareVM = 1
	order, _, errno := unix.Syscall6(unix.SYS_KCMP, uintptr(p.PID), uintptr(other.PID), compareVM, 0, 0, 0)
	return errno == 0 && order == 0
}

// Open takes hold of a process.
func Open(pid int) (*Process, error) {
	pidfd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return nil, fmt.Errorf("open process %d: %w", pid, err)
	}
	p := &Process{PID: pid, pidfd: pidfd}
	// If the process is still there after /proc was read, /proc spoke of it.
	if err = p.describe(); err == nil {
		err = p.Signal(0)
	}
	if err != nil {
		p.Close()
		return nil, fmt.Errorf("open process %d: %w", pid, err)
	}
	return p, nil
}

// Indexes into what statFields returns.
const (
	statState   = 0
	statStarted = 19
)

// statFields returns the fields of a stat file that follow the command's name.
func statFields(path string) ([]string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if len(fields) <= statStarted {
		return nil, unix.ESRCH
	}
	return fields, nil
}

func (p *Process) describe() error {
	stat, err := statFields(p.Path("stat"))
	if err != nil {
		return err
	}
	if p.Started, err = strconv.ParseUint(stat[statStarted], 10, 64); err != nil {
		return err
	}
	status, err := os.ReadFile(p.Path("status"))
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(status)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), ":\t")
		innermost := value[strings.LastIndexByte(value, '\t')+1:]
		switch key {
		case "Name":
			p.Name = value
		case "NSpid":
			p.Inner, err = strconv.Atoi(innermost)
		case "NSsid":
			p.Session, err = strconv.Atoi(innermost)
		case "RssAnon", "VmSwap":
			var kB uint64
			_, err = fmt.Sscan(value, &kB)
			p.Memory += kB << 10
		case "VmLck":
			p.locksMemory = strings.TrimSpace(value) != "0 kB"
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Path names a file in the process's folder in /proc.
func (p *Process) Path(name string) string {
	return "/proc/" + strconv.Itoa(p.PID) + "/" + name
}

func (p *Process) String() string { return fmt.Sprintf("%s (pid %d)", p.Name, p.Inner) }

// LocksMemory reports whether it had any memory under mlock when it was opened.
func (p *Process) LocksMemory() bool { return p.locksMemory }

// Signal sends a signal.
func (p *Process) Signal(sig unix.Signal) error { return unix.PidfdSendSignal(p.pidfd, sig, nil, 0) }

// Take returns a descriptor of ours for one of the process's open files.
func (p *Process) Take(fd int) (int, error) { return unix.PidfdGetfd(p.pidfd, fd, 0) }

// Enter moves the calling thread into the process's namespaces of the given
// kinds, such as unix.CLONE_NEWNET.
func (p *Process) Enter(kinds int) error { return unix.Setns(p.pidfd, kinds) }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool { return p.awaitExit(0) }

func (p *Process) awaitExit(timeoutMs int) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(p.pidfd), Events: unix.POLLIN}}, timeoutMs)
		if !errors.Is(err, unix.EINTR) {
			return n > 0
		}
	}
}

// Kill ends the process and waits for that. Killing a container's first
// process ends the whole container.
func (p *Process) Kill() error {
	if err := p.Signal(unix.SIGKILL); err != nil && !Gone(err) {
		return fmt.Errorf("kill %s: %w", p, err)
	}
	const patienceMs = 30_000
	if !p.awaitExit(patienceMs) {
		return fmt.Errorf("%s is still there %d s after SIGKILL", p, patienceMs/1000)
	}
	return p.reap()
}

func (p *Process) reap() error {
	var reaped unix.Siginfo
	// This fails when an earlier agent started it, and then its parent reaps it.
	if ours := unix.Waitid(unix.P_PIDFD, p.pidfd, &reaped, unix.WEXITED|unix.WNOHANG, nil) == nil; !ours || reaped.Signo != 0 {
		return nil
	}
	// A tracer, such as a CRIU in the middle of a restore, has to let go first.
	pidfd, err := unix.FcntlInt(uintptr(p.pidfd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("reap %s: %w", p, err)
	}
	go func() { // until it has
		defer unix.Close(pidfd)
		for errors.Is(unix.Waitid(unix.P_PIDFD, pidfd, &reaped, unix.WEXITED, nil), unix.EINTR) {
			continue
		}
	}()
	return nil
}

// Close lets go of the process, which runs on.
func (p *Process) Close() {
	_ = unix.Close(p.pidfd)
	p.pidfd = -1
}

// Gone reports whether err means that a process has ended.
func Gone(err error) bool { return errors.Is(err, unix.ESRCH) || errors.Is(err, fs.ErrNotExist) }

// Threads lists the host's numbers for the process's threads.
func (p *Process) Threads() ([]int, error) { return numberedEntries(p.Path("task")) }

// Files maps each open descriptor to what /proc says that it refers to.
func (p *Process) Files() (map[int]string, error) {
	fds, err := numberedEntries(p.Path("fd"))
	if err != nil {
		return nil, err
	}
	files := make(map[int]string, len(fds))
	for _, fd := range fds {
		target, err := os.Readlink(p.Path("fd/" + strconv.Itoa(fd)))
		if Gone(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		files[fd] = target
	}
	return files, nil
}

func numberedEntries(dir string) ([]int, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var numbers []int
	for _, entry := range entries {
		if n, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers, nil
}
