package controlplane

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// makeDevices fills /dev. Plain nodes in the router's files save a checkpoint
// the tmpfs, which CRIU would pack and unpack with tar inside the freeze.
func makeDevices(root *os.Root) error {
	if err := root.MkdirAll("dev", 0o755); err != nil {
		return err
	}
	dev, err := root.Open("dev")
	if err != nil {
		return err
	}
	defer dev.Close()
	for name, number := range map[string]uint64{
		"null": unix.Mkdev(1, 3), "zero": unix.Mkdev(1, 5), "full": unix.Mkdev(1, 7),
		"random": unix.Mkdev(1, 8), "urandom": unix.Mkdev(1, 9), "tty": unix.Mkdev(5, 0), "ptmx": unix.Mkdev(5, 2),
	} {
		err := unix.Mknodat(int(dev.Fd()), name, unix.S_IFCHR, int(number))
		if err == nil {
			err = root.Chmod("dev/"+name, 0o666)
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("make /dev/%s: %w", name, err)
		}
	}
	for name, target := range map[string]string{"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"} {
		if err := root.Symlink("/proc/self/fd"+target, "dev/"+name); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}
