// Package box runs a set of namespaces behind a small first process.
//
// A box has pid, mount, network, UTS and IPC namespaces of its own. Its first
// process reaps orphans and starts programs on request. Boxes nest, and ending
// one ends all that is in it, so nothing has to be cleaned up piece by piece.
package box

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// initArg, as the first argument, makes the binary a box's first process.
const initArg = "lab-box"

// Spec says what a box looks like from inside.
type Spec struct {
	Hostname string
	// Socket is where the first process takes requests.
	Socket string
	// Hide is a folder of which only Keep, somewhere below it, stays visible.
	Hide, Keep string
	// Private are folders whose changes stay in the box.
	Private []string
	// Binds are mounted last. The folder in which a target has to be made becomes private.
	Binds []Bind
	// Outer leaves /run and /sys as they are, for the boxes inside to replace.
	// An outer box ends with its standard input unless it is detached.
	Outer bool
}

// Bind shows the file or folder Source at Target.
type Bind struct {
	Source, Target string
	ReadOnly       bool
}

type verb string

const (
	verbStart  verb = "start"
	verbKill   verb = "kill"
	verbCheck  verb = "check"
	verbDetach verb = "detach"
)

type request struct {
	Verb    verb
	Program Program
}

type response struct {
	Running bool
	Error   string
}

// Program is a long-running child of a box's first process.
type Program struct {
	// Name is unique among the box's running programs.
	Name string
	Args []string
	// Log is a file, as the box sees it, to which the output is appended.
	Log string
}

// Reexec never returns in a process that was started as a box's first.
func Reexec() {
	if len(os.Args) != 3 || os.Args[1] != initArg {
		return
	}
	if err := runInit(os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// supervisor belongs to the one goroutine that also reaps, so a pid in
// children cannot have been given to another process.
type supervisor struct {
	children map[string]int
	detached bool
}

func runInit(encoded string) error {
	// Anywhere else, the mounts below would change the machine's own.
	if os.Getpid() != 1 {
		return errors.New("only vroom lab up may run " + initArg)
	}
	var spec Spec
	decoder := json.NewDecoder(strings.NewReader(encoded))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&spec); err != nil {
		return fmt.Errorf("this vroom is older than the program that brings the lab up: %w", err)
	}
	exited := make(chan os.Signal, 1)
	signal.Notify(exited, unix.SIGCHLD)

	var listener *net.UnixListener
	err := viaFolder(spec.Socket, func(addr *net.UnixAddr) (err error) {
		listener, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return err
	}
	if err := furnish(spec); err != nil {
		return err
	}

	// Both goroutines end with the process.
	conns := make(chan net.Conn)
	failed := make(chan error)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				failed <- err
				return
			}
			conns <- conn
		}
	}()
	orphaned := make(chan struct{})
	if spec.Outer {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // An error is an end too.
			orphaned <- struct{}{}
		}()
	}

	s := supervisor{children: map[string]int{}}
	for {
		select {
		case <-exited:
			s.reap()
		case conn := <-conns:
			s.serve(conn)
		case err := <-failed:
			return err
		case <-orphaned:
			if !s.detached {
				return nil
			}
		}
	}
}

func (s *supervisor) reap() {
	for {
		pid, _ := unix.Wait4(-1, nil, unix.WNOHANG, nil)
		if pid <= 0 {
			return
		}
		for name, child := range s.children {
			if child == pid {
				delete(s.children, name)
			}
		}
	}
}

func (s *supervisor) serve(conn net.Conn) {
	defer conn.Close()
	var req request
	// A caller that only wants to know who listens sends nothing.
	if conn.SetReadDeadline(time.Now().Add(5*time.Second)) != nil || json.NewDecoder(conn).Decode(&req) != nil {
		return
	}
	s.reap()
	var resp response
	if err := s.handle(req); err != nil {
		resp.Error = err.Error()
	}
	_, resp.Running = s.children[req.Program.Name]
	_ = json.NewEncoder(conn).Encode(resp) // The caller sees the failure.
}

func (s *supervisor) handle(req request) error {
	name := req.Program.Name
	pid, running := s.children[name]
	switch req.Verb {
	case verbStart:
		if running {
			return fmt.Errorf("the %s is running already", name)
		}
		return s.start(req.Program)
	case verbKill:
		if !running {
			return fmt.Errorf("the %s is not running", name)
		}
		if err := unix.Kill(pid, unix.SIGKILL); err != nil {
			return err
		}
		delete(s.children, name)
		return ignoringEINTR(func() error {
			_, err := unix.Wait4(pid, nil, 0, nil)
			return err
		})
	case verbDetach:
		s.detached = true
		return nil
	case verbCheck:
		return nil
	}
	return fmt.Errorf("unknown request %q; another version of vroom started this lab", req.Verb)
}

func (s *supervisor) start(p Program) error {
	log, err := os.OpenFile(p.Log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(p.Args[0], p.Args[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	s.children[p.Name] = cmd.Process.Pid
	return cmd.Process.Release()
}

func ignoringEINTR(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
