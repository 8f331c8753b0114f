package standin

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// The stand-in is a process of its own. A thread of the agent's would share
// its scheduler and garbage collector, and on a saturated host those keep a
// goroutine waiting for longer than BFD does, whatever the thread's priority.
const (
	processName = "vroom-stand-in"
	controlFD   = 3

	// Not a real-time class: Go's runtime sometimes spins while it waits for
	// another thread, which such a thread would keep off the CPU.
	processNice = -20

	callTimeout = 10 * time.Second
)

// Here rather than in main, so that no program can use Listen and leave it out.
func init() {
	if len(os.Args) == 1 && os.Args[0] == processName {
		if err := serve(); err != nil {
			fmt.Fprintf(os.Stderr, "%s: %v\n", processName, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
}

type op uint8

const (
	opListen op = iota + 1
	opSetAddresses
	opTimers
	opStart
	opThaw
	opStop
	opExport
	opImport
)

// A request and its response are each one line of JSON.
type request struct {
	Op       op
	Ports    []Port
	Deadline time.Duration // on the monotonic clock
	State    []byte
}

type response struct {
	Error  string
	Timers []Timer
	Needed bool
	Stats  Stats
	State  []byte
}

func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has this clock
	return time.Duration(now.Nano())
}

// process is the agent's side of the stand-in.
type process struct {
	cmd      *exec.Cmd
	priority error // why its priority is not raised
	closing  sync.Once

	mu      sync.Mutex
	conn    net.Conn
	replies *bufio.Reader
}

func startProcess(ns netns.NsHandle) (*process, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), processName), os.NewFile(uintptr(pair[1]), processName)
	defer ours.Close()
	defer theirs.Close()
	conn, err := net.FileConn(ours)
	if err != nil {
		return nil, err
	}
	p := &process{conn: conn, replies: bufio.NewReader(conn), cmd: &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{processName}, Env: []string{"GOMAXPROCS=1"}, Dir: "/",
		Stderr: os.Stderr, ExtraFiles: []*os.File{theirs}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}}
	if err := rtnl.In(ns, p.spawn); err != nil {
		conn.Close()
		return nil, err
	}
	return p, nil
}

// spawn raises its own thread's priority for a moment, so that every thread of
// the child inherits it.
func (p *process) spawn() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const bias = 20 // the system call returns 20 - nice
	thread := unix.Gettid()
	was, err := unix.Getpriority(unix.PRIO_PROCESS, thread)
	if err == nil {
		err = unix.Setpriority(unix.PRIO_PROCESS, thread, processNice)
	}
	if err != nil {
		p.priority = fmt.Errorf("the stand-in ran at normal priority, and may have been late; give the agent CAP_SYS_NICE: %w", err)
		return p.cmd.Start()
	}
	defer func() { _ = unix.Setpriority(unix.PRIO_PROCESS, thread, bias-was) }() // lowering is always allowed
	return p.cmd.Start()
}

func (p *process) call(req request) (response, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var r response
	err := p.conn.SetDeadline(time.Now().Add(callTimeout))
	if err == nil {
		err = json.NewEncoder(p.conn).Encode(req)
	}
	if err == nil {
		err = readLine(p.replies, &r)
	}
	if err != nil {
		p.close() // a late answer would be taken for that of the next call
		return response{}, fmt.Errorf("the stand-in's process has ended: %w", err)
	}
	if r.Error != "" {
		return r, errors.New(r.Error)
	}
	return r, nil
}

func (p *process) close() {
	p.closing.Do(func() {
		p.conn.Close()
		_ = p.cmd.Process.Kill() // it may have gone already
		_ = p.cmd.Wait()         // which reports the signal
	})
}

func readLine[T request | response](r *bufio.Reader, message *T) error {
	line, err := r.ReadBytes('\n')
	if err != nil {
		return err
	}
	return json.Unmarshal(line, message)
}
