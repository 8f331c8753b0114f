// Package criu runs CRIU over its RPC protocol, one step at a time, so that
// the caller can do its own work while CRIU waits.
package criu

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/checkpoint-restore/go-criu/v7/rpc"
	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"
)

//go:generate clang -O2 -Wall -Werror -ffreestanding -fno-stack-protector -fno-asynchronous-unwind-tables -fPIC -shared -nostdlib -s -Wl,-z,noseparate-code,--build-id=none -o preload/preload_amd64.so preload/preload.c
//go:embed preload/preload_amd64.so
var preload []byte

// The points at which CRIU waits for its caller.
const (
	PreDump    = "pre-dump"
	PostDump   = "post-dump"
	Namespaces = "setup-namespaces"
	// End is CRIU's final answer.
	End = ""
)

const (
	// patience is how long one step may take before CRIU counts as hung.
	patience = time.Minute
	// grace is how long CRIU may go on once it is no longer wanted. Its parasite
	// leaves a daemon by itself if CRIU dies, but not at every moment, so it is
	// better to let CRIU end in good order.
	grace = 400 * time.Millisecond
	// The descriptors that CRIU starts with.
	socketFD, preloadFD, dirFD, netFD = 3, 4, 5, 6

	logName = "criu.log"
)

// Tool is an installation of CRIU.
type Tool struct {
	// Root holds CRIU with its own loader and libraries, laid out as Debian
	// does. When it is empty, the criu on PATH is used.
	Root string
}

func (t Tool) command(ctx context.Context, args ...string) *exec.Cmd {
	if t.Root == "" {
		return exec.CommandContext(ctx, "criu", args...)
	}
	return exec.CommandContext(ctx, filepath.Join(t.Root, "lib64/ld-linux-x86-64.so.2"), slices.Concat([]string{
		"--library-path", filepath.Join(t.Root, "usr/lib/x86_64-linux-gnu"), filepath.Join(t.Root, "usr/sbin/criu"),
	}, args)...)
}

// Describe returns CRIU's version and place, or why it does not run.
func (t Tool) Describe(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("it hung for %v and was killed", patience))
	defer cancel()
	cmd := t.command(ctx, "--version")
	cmd.WaitDelay = grace // a wrapper's child may keep the output open
	out, err := cmd.CombinedOutput()
	place := "in " + t.Root
	if t.Root == "" {
		place = "at " + cmd.Path
	}
	switch {
	case errors.Is(err, exec.ErrNotFound):
		return "", errors.New("this host has no CRIU of its own")
	case errors.Is(err, os.ErrNotExist):
		return "", fmt.Errorf("there is no CRIU %s", place)
	case err != nil && ctx.Err() != nil:
		return "", fmt.Errorf("the CRIU %s does not answer: %w", place, context.Cause(ctx))
	case err != nil:
		return "", fmt.Errorf("the CRIU %s does not run: %w: %s", place, err, bytes.TrimSpace(out))
	}
	line, _, _ := strings.Cut(string(out), "\n")
	return fmt.Sprintf("CRIU %s %s", strings.TrimPrefix(line, "Version: "), place), nil
}

// Run is one CRIU process.
type Run struct {
	cmd   *exec.Cmd
	conn  net.Conn
	dir   *os.Root
	netns *os.File
	// waiting is set while CRIU waits for leave to go on.
	waiting bool
	// Root is the host's pid for the restored container, once that exists.
	Root int
}

// Start starts CRIU in the calling thread's namespaces, and CRIU neither dumps
// nor restores those that the container shares with it. It keeps its images and
// log in dir. netns is the router's network namespace, or nil if that is shared.
func (t Tool) Start(dir *os.Root, netns *os.File) (*Run, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "criu"), os.NewFile(uintptr(pair[1]), "criu")
	defer ours.Close()
	defer theirs.Close()
	library, err := preloadFile()
	if err != nil {
		return nil, err
	}
	defer library.Close()
	folder, err := dir.Open(".")
	if err != nil {
		return nil, err
	}
	defer folder.Close()

	// Both hosts have the same image, so comparing build ids would only
	// lengthen the freeze. Until and Close decide when it must end.
	cmd := t.command(context.Background(), "--no-default-config", "--file-validation=filesize", "swrk", fmt.Sprint(socketFD))
	cmd.ExtraFiles = []*os.File{theirs, library, folder, netns}
	cmd.Env = []string{
		"PATH=/usr/sbin:/usr/bin:/sbin:/bin",
		fmt.Sprintf("LD_PRELOAD=/proc/self/fd/%d", preloadFD),
		"VROOM_CARRIED=" + carriedName,
		"VROOM_BINDINGS=" + bindingsName,
		// Some virtual machines never fire the hardware breakpoint that CRIU
		// would wait for. This makes it step through system calls.
		"CRIU_FAULT=130",
	}
	// A terminal's Ctrl-C must not reach it in the middle of a dump.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	conn, err := net.FileConn(ours)
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("start CRIU: %w", err), conn.Close())
	}
	return &Run{cmd: cmd, conn: conn, dir: dir, netns: netns}, nil
}

func preloadFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("vroom-preload", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "preload")
	if _, err := file.Write(preload); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (r *Run) send(request *rpc.CriuReq) error {
	data, err := proto.Marshal(request)
	if err != nil {
		return err
	}
	if _, err := r.conn.Write(data); err != nil {
		return r.failure(err)
	}
	return nil
}

// Until lets CRIU run to the given point, where it waits.
func (r *Run) Until(ctx context.Context, point string) error {
	_ = r.conn.SetReadDeadline(time.Now().Add(patience))
	defer context.AfterFunc(ctx, func() { _ = r.conn.SetReadDeadline(time.Now().Add(grace)) })()
	buffer := make([]byte, 16<<10)
	for {
		if r.waiting {
			r.waiting = false
			if err := r.send(&rpc.CriuReq{Type: rpc.CriuReqType_NOTIFY.Enum(), NotifySuccess: proto.Bool(true)}); err != nil {
				return err
			}
		}
		n, err := r.conn.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = r.cmd.Process.Kill()
			return cmp.Or(context.Cause(ctx), fmt.Errorf("CRIU hung for %v and was killed", patience))
		}
		var response rpc.CriuResp
		if err == nil {
			err = proto.Unmarshal(buffer[:n], &response)
		}
		if err != nil {
			return r.failure(err)
		}
		if response.GetType() != rpc.CriuReqType_NOTIFY {
			if !response.GetSuccess() || point != End {
				return r.failure(errors.New(cmp.Or(response.GetCrErrmsg(), "it refused the request, as one that is too old does")))
			}
			return nil
		}
		r.waiting = true
		if pid := response.GetNotify().GetPid(); pid != 0 {
			r.Root = int(pid)
		}
		if response.GetNotify().GetScript() == point {
			return nil
		}
	}
}

// failure quotes the first errors in CRIU's log, which name the cause.
func (r *Run) failure(fallback error) error {
	log, _ := r.dir.ReadFile(logName)
	var causes []string
	for line := range strings.Lines(string(log)) {
		// CRIU logs an error, and goes on, if it may not raise its own limit.
		if _, text, found := strings.Cut(line, "Error ("); found && len(causes) < 3 && !strings.Contains(text, "RLIMIT_NOFILE for self") {
			_, text, _ = strings.Cut(text, "): ")
			causes = append(causes, strings.TrimSpace(text))
		}
	}
	switch ended := errors.Is(fallback, io.EOF) || errors.Is(fallback, unix.EPIPE) || errors.Is(fallback, unix.ECONNRESET); {
	case len(causes) == 0 && ended:
		return errors.New("CRIU ended without saying why")
	case len(causes) == 0:
		return fmt.Errorf("CRIU failed: %w", fallback)
	}
	return fmt.Errorf("CRIU failed: %s", strings.Join(causes, "; "))
}

// Close waits for CRIU to end. If it is not done, it undoes its work at the
// next point where it would wait: a dump leaves the processes as they were, and
// a restore kills them.
func (r *Run) Close() {
	_ = r.conn.Close()
	timer := time.AfterFunc(grace, func() { _ = r.cmd.Process.Kill() })
	defer timer.Stop()
	_ = r.cmd.Wait() // Until has reported any failure
}
