package controlplane

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/sockets"
	"github.com/vroom-net/vroom/internal/thread"
)

// Census counts the things that a checkpoint spends its time on.
type Census struct {
	// Mappings are those of all processes. Each process has much the same
	// libraries, so they stand for its threads and descriptors too.
	Mappings int
	// Memory is the anonymous memory in use, in bytes.
	Memory uint64
}

// uncarried are kinds of descriptor that CRIU cannot dump, as /proc names them.
var uncarried = []string{"anon_inode:[io_uring]", "anon_inode:[userfaultfd]", "anon_inode:[perf_event]", "anon_inode:bpf", "/dev/net/tun"}

// Survey counts what the container holds, and fails with the name of anything
// in it that cannot be moved. It does not disturb the daemons.
func (c *Container) Survey() (Census, error) {
	var census Census
	tree, err := proc.Walk(c.init)
	if err != nil {
		return census, err
	}
	defer tree.Close()
	for _, p := range tree {
		// A process that ends meanwhile counts for nothing.
		mappings, _ := p.Mappings()
		files, _ := p.Files()
		census.Memory += p.Memory
		census.Mappings += len(mappings)
		for fd, target := range files {
			if slices.ContainsFunc(uncarried, func(kind string) bool { return strings.HasPrefix(target, kind) }) {
				return census, fmt.Errorf("%s holds %s (descriptor %d), which cannot be carried", p, target, fd)
			}
		}
	}
	set, err := sockets.Collect(tree)
	if err != nil {
		return census, err
	}
	defer set.Close()
	if err := set.Check(); err != nil {
		return census, err
	}
	return census, c.rehearse(tree, set)
}

// rehearse does the part of a freeze that only reads, for the sake of its errors.
func (c *Container) rehearse(tree proc.Tree, set sockets.Set) error {
	// A session that is just starting is a visitor for a moment.
	c.holdStill()
	visitor, err := tree.Visitor()
	c.still.Unlock()
	if err != nil {
		return err
	}
	if visitor != "" {
		return fmt.Errorf("%s entered the router from outside and cannot be carried; end it, and use vroom exec", visitor)
	}
	saved, err := set.Subscriptions()
	if err != nil {
		return err
	}
	return errors.Join(c.savePeers(set, saved), c.checkIPC())
}

// checkIPC refuses System V objects, which no routing daemon uses. The restored
// container gets an empty IPC namespace.
func (c *Container) checkIPC() error {
	return thread.Disposable(func() error {
		if err := c.init.Enter(unix.CLONE_NEWIPC); err != nil {
			return err
		}
		for file, what := range map[string]string{"shm": "shared memory", "sem": "semaphores", "msg": "message queues"} {
			// A line of headings, then one for each object.
			if table, _ := os.ReadFile("/proc/sysvipc/" + file); bytes.Count(table, []byte("\n")) > 1 {
				return fmt.Errorf("it has System V %s, which cannot be carried", what)
			}
		}
		return nil
	})
}
