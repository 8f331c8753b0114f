// Package stock dumps and restores a router with CRIU alone, all its memory
// inside the freeze. It is the baseline of benchmarks, and moves nothing: the
// router runs on, and the restored copy is killed before it runs.
//
// CRIU gets only the help without which it would fail.
package stock

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/vroom-net/vroom/internal/criu"
	"github.com/vroom-net/vroom/internal/proc"
	"github.com/vroom-net/vroom/internal/sockets"
)

const stopPatience = 10 * time.Second

// Dump writes to dir a checkpoint of the idle router whose first process is
// pid, and returns how long CRIU took.
func Dump(criuRoot string, pid int, dir string) (took time.Duration, err error) {
	first, err := openRouter(pid)
	if err != nil {
		return 0, err
	}
	defer first.Close()
	tree, err := proc.Stop(first, stopPatience)
	if err != nil {
		return 0, err
	}
	defer tree.Close()
	defer tree.Continue()
	// CRIU refuses netlink groups above 32, which zebra joins.
	set, err := sockets.Collect(tree)
	if err != nil {
		return 0, err
	}
	defer set.Close()
	groups, err := set.Subscriptions()
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, sockets.Repair(tree, groups)) }()
	if err := set.Unsubscribe(groups); err != nil {
		return 0, err
	}
	return timeCRIU(criuRoot, dir, first.Path("ns/net"), func(run *criu.Run) error { return run.Dump(pid) })
}

// openRouter refuses a process that does not head a pid namespace below ours.
func openRouter(pid int) (*proc.Process, error) {
	first, err := proc.Open(pid)
	if err != nil {
		return nil, err
	}
	if first.Inner != 1 || first.PID == 1 {
		first.Close()
		return nil, fmt.Errorf("process %d is not a router's first", pid)
	}
	return first, nil
}

// timeCRIU times one request, from the start of CRIU to its answer.
func timeCRIU(criuRoot, dir, netns string, request func(*criu.Run) error) (time.Duration, error) {
	images, err := os.OpenRoot(dir)
	if err != nil {
		return 0, err
	}
	defer images.Close()
	network, err := os.Open(netns)
	if err != nil {
		return 0, err
	}
	defer network.Close()
	start := time.Now()
	run, err := criu.Tool{Root: criuRoot}.Start(images, network)
	if err != nil {
		return 0, err
	}
	defer run.Close()
	if err := request(run); err != nil {
		return 0, err
	}
	if err := run.Until(context.Background(), criu.End); err != nil {
		return 0, err
	}
	return time.Since(start), nil
}
