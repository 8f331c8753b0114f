// Package terminal runs a command on a terminal that has both its ends in a
// container, so that a checkpoint carries it. script(1) would do, but it takes
// the interrupted poll of a restore for the end of its input.
package terminal

import (
	_ "embed"
	"fmt"
	"os"
	"path"
	"slices"
	"syscall"
)

//go:generate clang -Os -Wall -Werror -ffreestanding -fno-stack-protector -fno-asynchronous-unwind-tables -static -nostdlib -s -Wl,-z,noseparate-code,--build-id=none -o relay/relay_amd64 relay/relay.c
//go:embed relay/relay_amd64
var relay []byte

// Wrap puts the relay in a folder of the container whose root is given, and
// returns what runs command there on a terminal of that size.
func Wrap(root *os.Root, dir string, rows, columns uint32, command []string) ([]string, error) {
	name := path.Join(dir, "terminal")
	// A child forked meanwhile would hold it open for writing, and it could not run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	wrapper := []string{"/" + name, fmt.Sprint(rows), fmt.Sprint(columns), "/bin/sh", "-c", `exec "$@"`, "vroom"}
	return slices.Concat(wrapper, command), root.WriteFile(name, relay, 0o700)
}
