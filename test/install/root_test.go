//go:build soak

package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/setup"
)

// A root is the folder of a Debian system.
type root string

// fill makes it a new system that downloads from where this machine does.
func (r root) fill(t *testing.T, suite string) {
	t.Helper()
	clean, err := setup.Cache{Dir: setup.DefaultDir(), Progress: t.Output()}.Custom(t.Context(), "clean-"+suite, os.DirFS("."))
	must(t, err)
	shell(t, `mkdir "$2"; cp -a "$1/." "$2"; cd "$2"
		cp -L /etc/resolv.conf /etc/hosts etc
		apt-config dump | sed -n '/^Acquire::.*\(Proxy\|Check-\)/p' >etc/apt/apt.conf.d/90machine
		[ ! -d /usr/local/share/ca-certificates ] || cp -RL /usr/local/share/ca-certificates usr/local/share`, clean, string(r))
}

func (r root) path(name string) string { return filepath.Join(string(r), name) }

// enter makes $1 the root. A chroot would not do, since routers change their
// roots in turn. The mounts and processes end with the script.
const enter = `mount --bind "$1" "$1"; cd "$1"
	mount -t proc proc proc; mount --rbind /sys sys; mount --rbind /dev dev
	mount -t tmpfs shm dev/shm; mount -t tmpfs run run
	pivot_root . mnt; hash -r; umount -l /mnt; cd /root
	bash -e -c "$2"`

// run runs commands as its root user, and returns their output.
func (r root) run(t *testing.T, commands ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "--pid", "--kill-child", "bash", "-e", "-c", enter, "-", string(r), strings.Join(commands, "\n"))
	cmd.Env = []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "DEBIAN_FRONTEND=noninteractive"}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	cmd.Env = append(cmd.Env, strings.Split(shell(t, `for name in GOPROXY GOSUMDB GONOSUMDB; do echo "$name=$(go env $name)"; done`), "\n")...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", commands, err, output[max(0, len(output)-8000):])
	}
	return string(output)
}
