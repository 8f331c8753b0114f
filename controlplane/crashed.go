package controlplane

import (
	"io"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Crashed names the daemons that have ended while the container runs on. Each
// has left its pid file, which one that is stopped in good order does not.
func (c *Container) Crashed() (names []string) {
	d, _ := daemonNamed(c.spec.Daemon)
	root, err := os.OpenRoot(c.init.Path("root"))
	if err != nil {
		return nil // it has ended as a whole
	}
	defer root.Close()
	files, _ := fs.Glob(root.FS(), d.runDir+"/*.pid")
	for _, file := range files {
		if pid := readPID(root, file); pid > 0 && !exists(root, "proc/"+strconv.Itoa(pid)) && readPID(root, file) == pid {
			names = append(names, strings.TrimSuffix(path.Base(file), ".pid"))
		}
	}
	return names
}

// readPID returns 0 unless the file holds a number.
func readPID(root *os.Root, name string) int {
	file, err := root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return 0
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return 0
	}
	text, _ := io.ReadAll(io.LimitReader(file, 32))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}
