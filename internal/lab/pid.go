package lab

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

// AgentPID returns the process id of a host's agent, as the caller numbers it,
// for reading its use of memory and descriptors in /proc.
func (l *Lab) AgentPID(host string) (pid int, err error) {
	err = l.onHost("find the agent of", host, func(*box.Box) error {
		fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		if err := unix.Connect(fd, &unix.SockaddrUnix{Name: l.dir.agentSocket(host)}); err != nil {
			return fmt.Errorf("connect to its socket: %w", err)
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err == nil {
			pid = int(peer.Pid)
		}
		return err
	})
	return pid, err
}
