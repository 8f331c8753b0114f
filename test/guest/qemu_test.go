package guest

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"
	"time"
)

// kernelTrouble matches the first line of a warning or an oops.
var kernelTrouble = regexp.MustCompile(`WARNING: CPU|BUG: (kernel|unable)|kernel BUG|Kernel panic`)

const (
	// The emulator copies memory a byte at a time for a processor that claims to
	// do that fast, as newer ones do.
	processor = "Westmere"
	// With random addresses, it would translate each library anew for each process.
	forSpeed = "norandmaps mitigations=off init_on_alloc=0 hardened_usercopy=off randomize_kstack_offset=0 lsm= audit=0 cryptomgr.notests"
)

func emulator(t *testing.T) string {
	t.Helper()
	path, err := exec.LookPath("qemu-system-x86_64")
	if err != nil {
		t.Fatal(`QEMU is missing; run "apt-get install qemu-system-x86"`)
	}
	return path
}

// machine returns QEMU's arguments for a guest with a disk of its own. It
// emulates the processor, so it needs no /dev/kvm, and it has no network.
func machine(guest, kernelArgs, consoleFile string) []string {
	return []string{
		"-nodefaults", "-display", "none", "-nic", "none", "-no-reboot",
		"-accel", "tcg,thread=multi", "-cpu", processor, "-smp", "2", "-m", "2G",
		"-kernel", filepath.Join(guest, "vmlinuz"),
		"-append", "root=/dev/nvme0n1 rw console=ttyS0 loglevel=5 panic=-1 tsc=reliable " + forSpeed + " " + kernelArgs,
		"-serial", "file:" + consoleFile,
		"-drive", "if=none,id=root,format=raw,snapshot=on,file=" + filepath.Join(guest, "root.ext4"),
		"-device", "nvme,serial=vroom,drive=root",
	}
}

// boot runs a guest until it turns itself off, and returns what its jobs wrote.
func boot(t *testing.T, guest, payload string, limit time.Duration) string {
	t.Helper()
	dir := t.TempDir()
	consoleFile, transcriptFile := filepath.Join(dir, "console"), filepath.Join(dir, "transcript")
	deadline := time.Now().Add(limit)
	if end, ok := t.Deadline(); ok && end.Before(deadline) {
		deadline = end.Add(-10 * time.Second) // to say how far it got
	}
	ctx, cancel := context.WithDeadline(t.Context(), deadline)
	defer cancel()
	qemu := exec.CommandContext(ctx, emulator(t), append(machine(guest, "init=/boot/init", consoleFile),
		"-serial", "file:"+transcriptFile,
		// Two disks of one kind would be numbered in whichever order they answer.
		"-drive", "if=virtio,format=raw,file="+payload)...)
	// The signal comes when the parent thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	start := time.Now()
	output, err := qemu.CombinedOutput()
	t.Logf("the guest ran for %.0f s", time.Since(start).Seconds())

	// Either is missing only if QEMU did not start, which err says.
	console, _ := os.ReadFile(consoleFile)
	transcript, _ := os.ReadFile(transcriptFile)
	switch {
	case ctx.Err() != nil:
		t.Error("the guest was still running at its deadline")
	case err != nil:
		t.Errorf("QEMU: %v: %s", err, output)
	case kernelTrouble.Match(console):
		t.Error("the guest's kernel reported a fault")
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the guest's console:\n%s", console)
		}
	})
	return string(transcript)
}
