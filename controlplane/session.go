package controlplane

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
)

// attachPatience is how long a session that has moved waits for its client.
const attachPatience = 30 * time.Second

// Session is a command running in a container. Its methods return ErrMoved once
// the container has left; Attach on the new host takes it up.
type Session struct {
	// ID names it on any host.
	ID string

	container                     *Container
	root                          *os.Root
	stdin, stdout, stderr, status *os.File
	exited                        bool
	// abandon hangs up an arrival that nobody attaches.
	abandon *time.Timer
}

func (c *Container) newSession(id string) (*Session, error) {
	root, err := os.OpenRoot(c.init.Path("root"))
	return &Session{ID: id, container: c, root: root}, err
}

func (s *Session) file(name string) string { return path.Join(sessionsDir, s.ID, name) }

func (s *Session) openPipes() (err error) {
	open := func(name string, flag int) *os.File {
		file, errOpen := s.root.OpenFile(s.file(name), flag|unix.O_NONBLOCK, 0)
		err = errors.Join(err, errOpen)
		return file
	}
	s.stdout, s.stderr, s.status = open(stdoutPipe, os.O_RDONLY), open(stderrPipe, os.O_RDONLY), open(statusPipe, os.O_RDONLY)
	if !exists(s.root, s.file(eofFile)) {
		s.stdin = open(stdinPipe, os.O_RDWR) // which needs no reader yet
	}
	return err
}

// receiveSessions opens the pipes of the sessions in the container. It must
// run before a restored one does, which would find them closed.
func (c *Container) receiveSessions() {
	entries, _ := os.ReadDir(c.init.Path("root/" + sessionsDir)) // none if it never had a session
	c.mu.Lock()
	defer c.mu.Unlock()
	c.arrived = map[string]*Session{}
	for _, entry := range entries {
		s, err := c.newSession(entry.Name())
		if err != nil {
			continue
		}
		if err := s.openPipes(); err != nil {
			s.Close()
			continue
		}
		c.arrived[s.ID] = s
		s.abandon = time.AfterFunc(attachPatience, func() {
			if s, err := c.Attach(s.ID); err == nil {
				s.Close()
			}
		})
	}
}

// Attach takes up a session that came with the container.
func (c *Container) Attach(id string) (*Session, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.arrived[id]
	if s == nil {
		return nil, fmt.Errorf("no session %q is waiting: %w", id, fs.ErrNotExist)
	}
	delete(c.arrived, id)
	s.abandon.Stop()
	return s, nil
}

func (c *Container) dropArrivals() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, s := range c.arrived {
		delete(c.arrived, id)
		s.abandon.Stop()
		s.release()
	}
}

// readSome returns what a pipe holds, without waiting.
func (s *Session) readSome(pipe *os.File) (data []byte, err error) {
	raw, err := pipe.SyscallConn()
	if err != nil {
		return nil, err
	}
	errControl := raw.Control(func(fd uintptr) {
		data = make([]byte, 32<<10)
		var n int
		switch n, err = unix.Read(int(fd), data); {
		case n == 0:
			err = io.EOF
		case errors.Is(err, unix.EAGAIN):
			err = nil
		}
		data = data[:max(n, 0)]
	})
	return data, errors.Join(err, errControl)
}

// Wait copies the command's output until it ends, and returns its exit status.
func (s *Session) Wait(ctx context.Context, stdout, stderr io.Writer) (int, error) {
	fds := make([]unix.PollFd, 3)
	for i, pipe := range []*os.File{s.stdout, s.stderr, s.status} {
		raw, err := pipe.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN} })
		}
		if err != nil {
			return 0, err
		}
	}
	for ctx.Err() == nil {
		const checkContextMs = 100
		if _, err := unix.Poll(fds, checkContextMs); err != nil && !errors.Is(err, unix.EINTR) {
			return 0, err
		}
		var out, diagnostics, status []byte
		err := s.container.undisturbed(func() (err error) {
			out, _ = s.readSome(s.stdout) // the end of either comes with that of status
			diagnostics, _ = s.readSome(s.stderr)
			if fds[2].Revents != 0 && len(out)+len(diagnostics) == 0 {
				status, err = s.readSome(s.status)
			}
			return err
		})
		if errors.Is(err, io.EOF) {
			return 0, errors.New("the session was killed")
		}
		if err := errors.Join(err, writeAny(stdout, out), writeAny(stderr, diagnostics)); err != nil {
			return 0, err
		}
		if len(status) > 0 {
			s.exited = true
			return strconv.Atoi(strings.TrimSpace(string(status)))
		}
	}
	return 0, ctx.Err()
}

func writeAny(w io.Writer, data []byte) (err error) {
	if len(data) > 0 {
		_, err = w.Write(data)
	}
	return err
}

// Input sends data to the command, and calls taken before the container can
// move. Up to 4096 bytes arrive whole or not at all.
func (s *Session) Input(data []byte, taken func()) error {
	if s.stdin == nil {
		return errors.New("the session's input has ended")
	}
	raw, err := s.stdin.SyscallConn()
	if err != nil {
		return err
	}
	const atomicSize = 4096
	for piece := range slices.Chunk(data, atomicSize) {
		data = data[len(piece):]
		errWait := raw.Write(func(fd uintptr) bool {
			err = s.container.undisturbed(func() error {
				_, err := unix.Write(int(fd), piece)
				if err == nil && len(data) == 0 {
					taken()
				}
				return err
			})
			return !errors.Is(err, unix.EAGAIN)
		})
		if err := errors.Join(err, errWait); err != nil {
			return err
		}
	}
	return nil
}

// EndInput gives the command an end of file.
func (s *Session) EndInput(taken func()) error {
	return s.container.undisturbed(func() error {
		defer taken()
		if s.stdin == nil {
			return nil
		}
		return errors.Join(s.root.WriteFile(s.file(eofFile), nil, 0o600), s.stdin.Close())
	})
}

// Close hangs up on the command, unless it has ended or moved.
func (s *Session) Close() {
	_ = s.container.undisturbed(func() error {
		leader := readPID(s.root, s.file(leaderFile))
		if s.exited {
			if leave, err := s.root.OpenFile(s.file(leavePipe), os.O_RDWR, 0); err == nil {
				_, _ = leave.WriteString("\n")
				_ = leave.Close()
			}
		} else if tree, err := proc.Walk(s.container.init); err == nil {
			for _, p := range tree {
				if p.Session == leader && leader > 1 {
					_ = p.Signal(unix.SIGHUP)
				}
			}
			tree.Close()
		}
		return s.root.RemoveAll(s.file(""))
	})
	s.release()
}

func (s *Session) release() {
	for _, pipe := range []*os.File{s.stdin, s.stdout, s.stderr, s.status} {
		_ = pipe.Close()
	}
	_ = s.root.Close()
}
