package box

import (
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

const namespaces = unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC

// InNet calls f on a thread in the box's network namespace. Sockets that f
// opens stay there; goroutines that it starts are not there.
func (b *Box) InNet(f func() error) error { return inNet(b.Net(), f) }

// InNetOf is InNet for the namespace of a process, as the box numbers it.
func (b *Box) InNetOf(pid int, f func() error) error {
	var ns *os.File
	err := b.inside(func() (err error) {
		ns, err = os.Open(fmt.Sprintf("/proc/%d/ns/net", pid))
		return err
	})
	if err != nil {
		return err
	}
	defer ns.Close()
	return inNet(int(ns.Fd()), f)
}

func inNet(ns int, f func() error) error {
	return thread.Disposable(func() error {
		if err := unix.Setns(ns, unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter the network namespace: %w", err)
		}
		return f()
	})
}

// Spawn starts a command in the box, in the caller's working folder if the box
// has it. The caller waits for the command as for any other.
func (b *Box) Spawn(args []string, prepare func(*exec.Cmd)) (cmd *exec.Cmd, err error) {
	dir, _ := os.Getwd() // Without one, the command starts in the root.
	err = b.inside(func() error {
		cmd = exec.Command(args[0], args[1:]...)
		if _, err := os.Stat(dir); err == nil {
			cmd.Dir = dir
		}
		prepare(cmd)
		return cmd.Start()
	})
	return cmd, err
}

func (b *Box) inside(f func() error) error {
	return thread.Disposable(func() error {
		if err := unix.Unshare(unix.CLONE_FS); err != nil {
			return fmt.Errorf("unshare the working folder: %w", err)
		}
		if err := unix.Setns(b.pidfd, namespaces); err != nil {
			return fmt.Errorf("enter the namespaces: %w", err)
		}
		return f()
	})
}
