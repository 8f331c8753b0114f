package proc

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// OpenInside makes the process run a system call that returns a descriptor,
// and moves that descriptor to us. The main thread stands still for some tens
// of microseconds and keeps no trace of it.
func (p *Process) OpenInside(number, argument uint64) (fd int, err error) {
	instruction, err := p.syscallInstruction()
	if err != nil {
		return -1, err
	}
	runtime.LockOSThread() // the tracer is a thread, not a process
	defer runtime.UnlockOSThread()

	if err := ptrace(unix.PTRACE_SEIZE, p.PID, unix.PTRACE_O_TRACESYSGOOD); err != nil {
		return -1, fmt.Errorf("trace %s: %w", p, err)
	}
	t := tracee{pid: p.PID, instruction: instruction}
	defer func() { err = errors.Join(err, t.release()) }()
	if err := t.capture(); err != nil {
		return -1, fmt.Errorf("interrupt %s: %w", p, err)
	}
	inner, err := t.call(number, argument)
	if err != nil {
		return -1, err
	}
	fd, err = p.Take(int(inner))
	_, errClose := t.call(unix.SYS_CLOSE, inner)
	return fd, errors.Join(err, errClose)
}

// syscallInstruction finds one in the vDSO, which spares us writing to code.
func (p *Process) syscallInstruction() (uint64, error) {
	mappings, err := p.Mappings()
	if err != nil {
		return 0, err
	}
	i := slices.IndexFunc(mappings, func(m Mapping) bool { return m.Path == "[vdso]" })
	if i < 0 {
		return 0, fmt.Errorf("%s has no vDSO", p)
	}
	mem, err := os.Open(p.Path("mem"))
	if err != nil {
		return 0, err
	}
	defer mem.Close()
	code := make([]byte, mappings[i].End-mappings[i].Start)
	if _, err := mem.ReadAt(code, int64(mappings[i].Start)); err != nil {
		return 0, err
	}
	offset := bytes.Index(code, []byte{0x0f, 0x05})
	if offset < 0 {
		return 0, fmt.Errorf("the vDSO of %s makes no system call", p)
	}
	return mappings[i].Start + uint64(offset), nil
}

// tracee is a thread that we have seized.
type tracee struct {
	pid         int
	instruction uint64
	saved       *unix.PtraceRegs
	// deferred are signals that came while its registers were ours.
	deferred []unix.Signal
}

func ptrace(request, pid int, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(pid), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

func (t *tracee) wait() (unix.WaitStatus, error) {
	for {
		var status unix.WaitStatus
		_, err := unix.Wait4(t.pid, &status, unix.WALL, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, err
		case !status.Stopped():
			return 0, unix.ESRCH
		default:
			return status, nil
		}
	}
}

func interrupted(status unix.WaitStatus) bool { return status>>16 == unix.PTRACE_EVENT_STOP }

// capture stops the thread and saves its registers.
func (t *tracee) capture() error {
	for {
		if err := unix.PtraceInterrupt(t.pid); err != nil {
			return err
		}
		status, err := t.wait()
		if err != nil {
			return err
		}
		if interrupted(status) {
			break
		}
		if err := unix.PtraceCont(t.pid, int(status.StopSignal())); err != nil {
			return err
		}
	}
	var regs unix.PtraceRegs
	if err := unix.PtraceGetRegs(t.pid, &regs); err != nil {
		return err
	}
	t.saved = &regs
	return nil
}

func (t *tracee) call(number, argument uint64) (uint64, error) {
	regs := *t.saved
	regs.Rip, regs.Rax, regs.Rdi = t.instruction, number, argument
	regs.Orig_rax = ^uint64(0) // or the kernel would restart the call that we interrupted
	if err := unix.PtraceSetRegs(t.pid, &regs); err != nil {
		return 0, err
	}
	for stops := 0; stops < 2; { // the call's entry and its exit
		if err := unix.PtraceSyscall(t.pid, 0); err != nil {
			return 0, err
		}
		status, err := t.wait()
		switch {
		case err != nil:
			return 0, err
		case status.StopSignal() == unix.SIGTRAP|0x80:
			stops++
		case !interrupted(status):
			t.deferred = append(t.deferred, status.StopSignal())
		}
	}
	if err := unix.PtraceGetRegs(t.pid, &regs); err != nil {
		return 0, err
	}
	if result := int64(regs.Rax); result < 0 {
		return 0, unix.Errno(-result)
	}
	return regs.Rax, nil
}

// release puts the registers back and lets go. Detaching sends the thread
// through the kernel's signal path, which restarts the interrupted call.
func (t *tracee) release() error {
	var err error
	if t.saved != nil {
		err = unix.PtraceSetRegs(t.pid, t.saved)
	}
	for _, sig := range t.deferred {
		err = errors.Join(err, unix.Tgkill(t.pid, t.pid, sig))
	}
	return errors.Join(err, unix.PtraceDetach(t.pid))
}
