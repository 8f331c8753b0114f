package box

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// ErrGone says that no box listens on the socket.
var ErrGone = errors.New("it is not running")

// Box is a handle on a running box. Closing it leaves the box running.
type Box struct {
	socket string
	pidfd  int
	net    *os.File
}

// Open finds the box that listens on socket.
//
// No pid is ever stored: the kernel says which process listens, and a second
// call shows that it still did once we held it, so its pid was not reused.
func Open(socket string) (*Box, error) {
	pid, err := listenerPid(socket)
	if err != nil {
		return nil, err
	}
	b := &Box{socket: socket}
	b.pidfd, err = unix.PidfdOpen(pid, 0)
	if errors.Is(err, unix.ESRCH) {
		return nil, ErrGone
	} else if err != nil {
		return nil, fmt.Errorf("hold process %d: %w", pid, err)
	}
	b.net, err = os.Open(fmt.Sprintf("/proc/%d/ns/net", pid))
	if again, _ := listenerPid(socket); again != pid || errors.Is(err, os.ErrNotExist) {
		err = ErrGone
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// Close releases the handle.
func (b *Box) Close() error {
	return errors.Join(unix.Close(b.pidfd), b.net.Close())
}

// Net is the descriptor of the box's network namespace, valid until Close.
func (b *Box) Net() int { return int(b.net.Fd()) }

// Start starts a program in the box.
func (b *Box) Start(p Program) error {
	_, err := b.call(request{verbStart, p})
	return err
}

// Kill sends a program SIGKILL and waits for its end. Its children go on.
func (b *Box) Kill(name string) error {
	_, err := b.call(request{verbKill, Program{Name: name}})
	return err
}

// Reap makes sure that a program is gone, whether or not it has ended by itself.
func (b *Box) Reap(name string) error {
	err := b.Kill(name)
	if running, errCheck := b.Running(name); errCheck != nil || running {
		return errors.Join(err, errCheck)
	}
	return nil
}

// Running reports whether a program that was started has not yet ended.
func (b *Box) Running(name string) (bool, error) {
	return b.call(request{verbCheck, Program{Name: name}})
}

// Detach lets an outer box outlive the process that launched it.
func (b *Box) Detach() error {
	_, err := b.call(request{Verb: verbDetach})
	return err
}

// Destroy ends every process in the box and waits until they are gone.
func (b *Box) Destroy() error {
	if err := unix.PidfdSendSignal(b.pidfd, unix.SIGKILL, nil, 0); err != nil && !errors.Is(err, unix.ESRCH) {
		return err
	}
	// A pid namespace's first process is the last to end.
	const patience = 30 * time.Second
	deadline := time.Now().Add(patience)
	return ignoringEINTR(func() error {
		wait := max(time.Until(deadline), 0)
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(b.pidfd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
		if err == nil && n == 0 {
			return fmt.Errorf("its processes have not ended %v after SIGKILL; look for a suspended vroom lab exec", patience)
		}
		return err
	})
}

func (b *Box) call(req request) (running bool, err error) {
	conn, err := dial(b.socket)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(30 * time.Second)); err != nil {
		return false, err
	}
	if err := json.NewEncoder(conn).Encode(req); err != nil {
		return false, err
	}
	var resp response
	if err := json.NewDecoder(conn).Decode(&resp); err != nil {
		return false, fmt.Errorf("no answer on %s: %w", b.socket, err)
	}
	if resp.Error != "" {
		return false, errors.New(resp.Error)
	}
	return resp.Running, nil
}

func listenerPid(socket string) (int, error) {
	conn, err := dial(socket)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var cred *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) {
		cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(controlErr, err); err != nil {
		return 0, err
	}
	if cred.Pid == 0 {
		return 0, fmt.Errorf("%s belongs to a process outside this pid namespace", socket)
	}
	return int(cred.Pid), nil
}

func dial(socket string) (conn *net.UnixConn, err error) {
	err = viaFolder(socket, func(addr *net.UnixAddr) (err error) {
		conn, err = net.DialUnix("unix", nil, addr)
		return err
	})
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, unix.ECONNREFUSED) {
		return nil, ErrGone
	}
	return conn, err
}

// viaFolder gives use a name for socket that fits in the 108 bytes of an
// address, however deep its folder is.
func viaFolder(socket string, use func(*net.UnixAddr) error) error {
	dir, err := os.Open(filepath.Dir(socket))
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(socket))})
}
