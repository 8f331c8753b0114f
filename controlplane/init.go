package controlplane

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/controlplane/internal/proc"
)

// environment is that of every process in a container.
var environment = []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "USER=root"}

// capabilities are all that a container keeps. FRR's daemons refuse to start
// without CAP_SYS_ADMIN.
var capabilities = []uintptr{
	unix.CAP_CHOWN, unix.CAP_DAC_OVERRIDE, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_KILL,
	unix.CAP_SETGID, unix.CAP_SETUID, unix.CAP_SETPCAP, unix.CAP_IPC_LOCK, unix.CAP_SYS_CHROOT, unix.CAP_SYS_ADMIN,
	unix.CAP_NET_BIND_SERVICE, unix.CAP_NET_BROADCAST, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW,
}

// limitCapabilities bounds what the calling thread's children can have.
func limitCapabilities() error {
	for capability := uintptr(0); ; capability++ {
		if slices.Contains(capabilities, capability) {
			continue
		}
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); errors.Is(err, unix.EINVAL) {
			return nil // past the kernel's last
		} else if err != nil {
			return fmt.Errorf("drop capability %d: %w", capability, err)
		}
	}
}

// startInit starts a container's first process.
func startInit(spec Spec, root *mount, command []string) (*proc.Process, error) {
	network, err := os.Open(spec.Network)
	if err != nil {
		return nil, err
	}
	defer network.Close()
	cmd := helperCommand(initHelper, []*os.File{root.handle, network}, append([]string{spec.Name, spec.mountPoint()}, command...)...)
	cmd.SysProcAttr.Cloneflags = unix.CLONE_NEWPID | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	defer stderr.Close()
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the container: %w", err)
	}
	// The helper lets go of the pipe once the container is set up.
	complaint, _ := io.ReadAll(stderr)
	first, err := proc.Open(cmd.Process.Pid)
	if len(complaint) > 0 {
		err = errors.New(string(bytes.TrimSpace(complaint)))
	}
	if err != nil {
		if first != nil {
			first.Close()
		}
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return nil, fmt.Errorf("start the container: %w", err)
	}
	return first, cmd.Process.Release()
}

// becomeInit runs in the helper, on its main thread.
func becomeInit(hostname, mountPoint string, command []string) error {
	root, network := os.NewFile(3, "root"), os.NewFile(4, "network")
	if err := unix.Setns(int(network.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("enter the network namespace: %w", err)
	}
	if err := unix.Sethostname([]byte(hostname)); err != nil {
		return fmt.Errorf("set the host name: %w", err)
	}
	if err := attachPrivately(root, mountPoint); err != nil {
		return err
	}
	if err := errors.Join(pivot(mountPoint), limitCapabilities()); err != nil {
		return err
	}
	if _, err := os.Stat(command[0]); err != nil {
		return fmt.Errorf("the image has no %s", command[0])
	}
	unix.Umask(0o022)
	if err := redirectToLog(); err != nil {
		return err
	}
	if err := withholdDescriptors(); err != nil {
		return err
	}
	return unix.Exec(command[0], command, environment)
}

// withholdDescriptors keeps those that this process inherited from its children.
// One that leads out of the container would fail every dump.
func withholdDescriptors() error {
	return unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
}

func pivot(mountPoint string) error {
	if err := errors.Join(unix.Chdir(mountPoint), unix.PivotRoot(".", ".")); err != nil {
		return fmt.Errorf("change the root: %w", err)
	}
	if err := errors.Join(unix.Unmount(".", unix.MNT_DETACH), unix.Chdir("/")); err != nil {
		return fmt.Errorf("drop the host's mounts: %w", err)
	}
	for _, m := range []struct{ fsType, at, options string }{{"proc", "/proc", ""}, {"devpts", "/dev/pts", "newinstance,ptmxmode=0666"}} {
		if err := os.MkdirAll(m.at, 0o755); err != nil { //nolint:gosec // a mount point in the container
			return err
		}
		if err := unix.Mount(m.fsType, m.at, m.fsType, unix.MS_NOSUID|unix.MS_NOEXEC, m.options); err != nil {
			return fmt.Errorf("mount %s: %w", m.at, err)
		}
	}
	return nil
}

func redirectToLog() error {
	null, err := unix.Open("/dev/null", unix.O_RDONLY, 0)
	if err != nil {
		return fmt.Errorf("open /dev/null: %w", err)
	}
	log, err := unix.Open("/"+logPath, unix.O_WRONLY|unix.O_APPEND|unix.O_CREAT, 0o644)
	if err != nil {
		return fmt.Errorf("open /%s: %w", logPath, err)
	}
	return errors.Join(unix.Dup2(null, 0), unix.Dup2(log, 1), unix.Dup2(log, 2))
}
