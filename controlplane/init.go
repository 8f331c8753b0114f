package controlplane

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
)

// environment is that of every process in a container.
var environment = []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "USER=root"}

// startInit starts a container's first process.
func startInit(spec Spec, root *mount, command []string) (*proc.Process, error) {
	network, err := os.Open(spec.Network)
	if err != nil {
		return nil, err
	}
	defer network.Close()
	cmd := helperCommand(initHelper, []*os.File{root.handle, network}, append([]string{spec.Name, spec.Daemon, spec.mountPoint()}, command...)...)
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
func becomeInit(hostname, daemon, mountPoint string, command []string) error {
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
	if err := errors.Join(pivot(mountPoint), limitCapabilities(capabilitiesOf(daemon))); err != nil {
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
		if err := os.MkdirAll(m.at, 0o755); err != nil {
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
