package faults

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vroom-net/vroom/test/internal/bed"
)

// census counts r1's control planes, by its ospfd processes on all of the lab's
// hosts. It asks the kernel, not vroom.
type census struct {
	// proc is the /proc of the process that holds the whole lab.
	proc string
}

// watchControlPlanes fails the test if two of r1's ever run at once.
func watchControlPlanes(b *bed.Bed) census {
	b.T.Helper()
	pid, err := b.Lab.AgentPID("h2")
	b.Must(err)
	keeper := strconv.Itoa(pid)
	for parent := keeper; parent != strconv.Itoa(os.Getpid()); parent = statusField("/proc/"+keeper, "PPid") {
		if keeper = parent; keeper == "" {
			b.T.Fatal("the lab does not descend from the test")
		}
	}
	c := census{"/proc/" + keeper + "/root/proc"}
	ctx, stop := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			// They are looked at twice, since one may stop before the next is looked at.
			if found := slices.DeleteFunc(slices.DeleteFunc(c.copies(), isStill), isStill); len(found) > 1 {
				b.T.Errorf("at %s r1 has several running control planes: %v", time.Now().Format("15:04:05.000"), found)
				return
			}
		}
	})
	b.T.Cleanup(func() {
		stop()
		watcher.Wait()
	})
	return c
}

// copies lists the folders in proc of r1's ospfd, running or not.
func (c census) copies() (found []string) {
	entries, _ := os.ReadDir(c.proc)
	for _, entry := range entries {
		dir := filepath.Join(c.proc, entry.Name())
		if name, _ := os.ReadFile(dir + "/comm"); string(name) != "ospfd\n" {
			continue
		}
		if config, _ := os.ReadFile(dir + "/root/etc/frr/frr.conf"); bytes.Contains(config, []byte("hostname r1\n")) {
			found = append(found, dir)
		}
	}
	return found
}

// isStill reports whether a process is anything but at rest in its event loop,
// where a daemon that runs spends nearly all its time. To be runnable proves
// nothing, since a process on its way to being stopped or killed is. Nor does a
// sleep in CRIU's code, which has every signal blocked.
func isStill(dir string) bool {
	status, _ := os.ReadFile(dir + "/status")
	return !strings.HasPrefix(field(status, "State"), "S") || strings.HasPrefix(field(status, "SigBlk"), "fffffff")
}

func statusField(dir, name string) string {
	status, _ := os.ReadFile(dir + "/status")
	return field(status, name)
}

func field(status []byte, name string) string {
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(line)
}

// await waits until there are this many copies, of which so many run.
func (c census) await(b *bed.Bed, copies, running int) {
	b.T.Helper()
	b.Await(func() error {
		found := c.copies()
		if n, live := len(found), len(slices.DeleteFunc(found, isStill)); n != copies || live != running {
			return fmt.Errorf("r1 has %d control planes, of which %d run; want %d and %d", n, live, copies, running)
		}
		return nil
	})
}
