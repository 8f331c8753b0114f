package controlplane

import (
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/proc"
)

// tini reaps the daemons, and costs a checkpoint next to nothing.
const tini = "/usr/bin/tini"

// daemon is how to run one routing suite, as its Debian package lays it out.
type daemon struct {
	// command stays in the foreground and logs to standard output.
	command []string
	// runDir holds its sockets and pid files.
	runDir string
	ready  func(root *os.Root, tree proc.Tree) bool
}

var frr = daemon{
	// watchfrr starts what the daemons file asks for, loads frr.conf, and
	// starts a daemon again if it crashes. In the foreground it logs to standard
	// output unasked, so --log would double each line. Complaints must stay out
	// of the list of daemons, or watchfrr takes their words for daemons.
	command: []string{tini, "--", "/bin/bash", "-c", `
		log_success_msg() { :; }; log_warning_msg() { echo "$@" >&2; }; log_failure_msg() { echo "$@" >&2; }
		install -d -o frr -g frr /run/frr
		. /usr/lib/frr/frrcommon.sh
		export frr_global_options="--log stdout --log-level informational"
		exec /usr/lib/frr/watchfrr $watchfrr_options $(daemon_list)`},
	runDir: "run/frr",
	ready: func(root *os.Root, tree proc.Tree) bool {
		// The daemons are up before the script that configures them has ended.
		return exists(root, "run/frr/watchfrr.started") &&
			!slices.ContainsFunc(tree, func(p *proc.Process) bool { return p.Name == "watchfrr.sh" || p.Name == "vtysh" })
	},
}

var bird = daemon{
	command: []string{tini, "--", "/bin/sh", "-c", `
		install -d -o bird -g bird /run/bird
		exec /usr/sbin/bird -d -u bird -g bird`},
	runDir: "run/bird",
	// It opens its socket before it parses its configuration, but greets a
	// client only once it runs.
	ready: func(root *os.Root, _ proc.Tree) bool { return greets(root, "run/bird", "bird.ctl") },
}

func daemonNamed(name string) (daemon, error) {
	switch name {
	case "frr":
		return frr, nil
	case "bird":
		return bird, nil
	}
	return daemon{}, fmt.Errorf("unknown daemon %q; it is frr or bird", name)
}

func exists(root *os.Root, name string) bool {
	_, err := root.Lstat(name)
	return err == nil
}

// greets reports whether a server speaks first on a unix socket.
func greets(root *os.Root, dir, name string) bool {
	folder, err := root.Open(dir)
	if err != nil {
		return false
	}
	defer folder.Close()
	conn, err := net.Dial("unix", fdPath(folder)+"/"+name)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(time.Second))
	n, _ := conn.Read(make([]byte, 256))
	return n > 0
}
