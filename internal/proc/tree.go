package proc

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Tree is a container's first process and its descendants, parents first.
type Tree []*Process

// Walk lists the tree under root, which must be pid 1 of a pid namespace other
// than ours. The tree holds its own handles.
func Walk(root *Process) (Tree, error) {
	namespace, err := os.Readlink(root.Path("ns/pid"))
	if err != nil || root.Exited() {
		return nil, errors.New("the container has ended")
	}
	if own, _ := os.Readlink("/proc/self/ns/pid"); namespace == own || root.Inner != 1 {
		return nil, fmt.Errorf("process %d is not the first of a container", root.PID)
	}
	var tree Tree
	type child struct {
		pid    int
		parent *Process
	}
	for queue := []child{{pid: root.PID}}; len(queue) > 0; queue = queue[1:] {
		p, err := Open(queue[0].pid)
		if Gone(err) {
			continue
		}
		if err != nil {
			tree.Close()
			return nil, err
		}
		if ns, _ := os.Readlink(p.Path("ns/pid")); ns != namespace || p.Exited() {
			p.Close()
			continue
		}
		p.parent, tree = queue[0].parent, append(tree, p)
		for _, pid := range p.children() {
			queue = append(queue, child{pid, p})
		}
	}
	return tree, nil
}

// Lineage returns a process of a Walk, after its ancestors. The handles are the Walk's.
func (p *Process) Lineage() Tree {
	if p == nil {
		return nil
	}
	return append(p.parent.Lineage(), p)
}

func (p *Process) children() []int {
	var pids []int
	threads, _ := p.Threads() // a process that has just ended has no children
	for _, tid := range threads {
		text, _ := os.ReadFile(p.Path("task/" + strconv.Itoa(tid) + "/children"))
		for field := range strings.FieldsSeq(string(text)) {
			if pid, err := strconv.Atoi(field); err == nil {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// Close lets go of every process.
func (t Tree) Close() {
	for _, p := range t {
		p.Close()
	}
}

// Find returns the process that the container knows as pid, or nil.
func (t Tree) Find(inner int) *Process {
	if i := slices.IndexFunc(t, func(p *Process) bool { return p.Inner == inner }); i >= 0 {
		return t[i]
	}
	return nil
}

// Visitor names a process that is in the container but not in the tree, as one
// that nsenter put there is. It returns "" if there is none.
func (t Tree) Visitor() (string, error) {
	pids, err := numberedEntries(t[0].Path("root/proc"))
	if err != nil {
		return "", err
	}
	const statParent = 1
	for _, pid := range pids {
		dir := t[0].Path("root/proc/" + strconv.Itoa(pid))
		if stat, err := statFields(dir + "/stat"); err == nil && pid != 1 && stat[statParent] == "0" {
			name, _ := os.ReadFile(dir + "/comm")
			return fmt.Sprintf("%s (pid %d)", strings.TrimSpace(string(name)), pid), nil
		}
	}
	return "", nil
}

// ErrBusy means that a process would not stop in time, as one inside vfork or
// waiting for a disk does not. Trying again later may work.
var ErrBusy = errors.New("did not stop in time")

// Stop stops every process under root and returns the tree, which cannot
// change until Continue. After an error they all run.
func Stop(root *Process, patience time.Duration) (Tree, error) {
	deadline := time.Now().Add(patience)
	var stopped Tree
	for {
		// A process may have forked since it was listed, so list again until
		// no new one turns up.
		tree, err := Walk(root)
		if err != nil {
			stopped.Continue()
			stopped.Close()
			return nil, err
		}
		same := slices.EqualFunc(tree, stopped, func(a, b *Process) bool { return a.PID == b.PID })
		stopped.Close()
		if stopped = tree; same {
			return stopped, nil
		}
		if err := stopped.Stop(deadline); err != nil {
			stopped.Close()
			return nil, err
		}
	}
}

// Stop stops a Walk or a Lineage. After an error they all run.
//
// Each is signalled only once its parent stands still, which could otherwise
// undo the stop: tini passes on the SIGCONT that ended its own last one.
func (t Tree) Stop(deadline time.Time) (err error) {
	defer func() {
		if err != nil {
			t.Continue()
		}
	}()
	for _, p := range t {
		if p.parent != nil {
			if err := p.parent.awaitStop(deadline); err != nil {
				return err
			}
		}
		if err := p.Signal(unix.SIGSTOP); err != nil && !Gone(err) {
			return fmt.Errorf("stop %s: %w", p, err)
		}
	}
	for _, p := range t {
		if err := p.awaitStop(deadline); err != nil {
			return err
		}
	}
	return nil
}

// awaitStop polls: only a parent or a tracer can wait for a stop, and we are neither.
func (p *Process) awaitStop(deadline time.Time) error {
	for !p.stopped() {
		if time.Now().After(deadline) {
			return fmt.Errorf("%s %w", p, ErrBusy)
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 50_000}, nil)
	}
	return nil
}

func (p *Process) stopped() bool { return p.allThreadsIn("TZX") }

// Asleep reports whether each of its threads is waiting for something.
func (p *Process) Asleep() bool { return p.allThreadsIn("S") }

func (p *Process) allThreadsIn(states string) bool {
	threads, _ := p.Threads()
	for _, tid := range threads {
		stat, err := statFields(p.Path("task/" + strconv.Itoa(tid) + "/stat"))
		if err == nil && !strings.Contains(states, stat[statState]) {
			return false
		}
	}
	return true
}

// Continue lets stopped processes run. Children go first, so that a shell does
// not find its job stopped.
func (t Tree) Continue() {
	for _, p := range slices.Backward(t) {
		_ = p.Signal(unix.SIGCONT) // fails only if it has ended
	}
}
