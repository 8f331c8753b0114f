package watch

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/watch"
)

// A watcher is a running watch, and what it has said.
type watcher struct {
	b       *bed.Bed
	reports chan watch.Report
	notices chan string
	// stop returns once all has been said.
	stop    func()
	process *os.Process
	// talkative allows notices that the test has not waited for.
	talkative bool
}

func newWatcher(b *bed.Bed) *watcher {
	return &watcher{b: b, reports: make(chan watch.Report, 1000), notices: make(chan string, 1000)}
}

// watchRouters runs the command on AS 65000, and returns once it has their tables.
func watchRouters(b *bed.Bed, flags ...string) *watcher {
	return startWatch(b, append([]string{"r1", "r2", "r3"}, flags...)...)
}

func startWatch(b *bed.Bed, args ...string) *watcher {
	w := newWatcher(b)
	cmd := exec.Command(bed.Binary(), append([]string{"watch", "-o", "json"}, args...)...)
	cmd.Env = append(os.Environ(), "VROOM_LAB="+b.Lab.Name())
	var reading sync.WaitGroup
	read := func(pipe func() (io.ReadCloser, error), take func(line string)) {
		r, err := pipe()
		b.Must(err)
		reading.Go(func() {
			for lines := bufio.NewScanner(r); lines.Scan(); {
				b.T.Log(lines.Text())
				take(lines.Text())
			}
		})
	}
	read(cmd.StderrPipe, func(line string) { w.notices <- line })
	read(cmd.StdoutPipe, func(line string) {
		var r watch.Report
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			b.T.Error(err)
		}
		w.reports <- r
	})
	b.Must(cmd.Start())
	w.process = cmd.Process
	w.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(os.Interrupt) // Wait tells if it has died
		reading.Wait()
		if err := cmd.Wait(); err != nil {
			b.T.Errorf("vroom watch: %v", err)
		}
	})
	b.T.Cleanup(w.stop)
	w.awaitNotice("routers watched")
	return w
}

// watchBMP listens in the station, where the routers find it by themselves.
func watchBMP(b *bed.Bed, quiet time.Duration) *watcher {
	w := newWatcher(b)
	options := watch.Options{QuietPeriod: quiet, Notice: func(err error) {
		b.T.Log("BMP:", err)
		w.notices <- err.Error()
	}}
	b.Must(b.Namespace("station")(func() (err error) {
		options.BMP, err = net.Listen("tcp4", ":11019")
		return err
	}))
	ctx, cancel := context.WithCancel(b.T.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := watch.Run(ctx, options, func(r watch.Report) {
			b.T.Log("BMP:", r.Summary)
			w.reports <- r
		}); err != nil {
			b.T.Error(err)
		}
	})
	w.stop = func() { cancel(); running.Wait() }
	b.T.Cleanup(w.stop)
	return w
}

func (w *watcher) pause() (resume func()) {
	w.b.Must(w.process.Signal(syscall.SIGSTOP))
	resume = func() { _ = w.process.Signal(syscall.SIGCONT) }
	w.b.T.Cleanup(resume)
	return resume
}

func (w *watcher) awaitNotice(text string) {
	w.b.T.Helper()
	for timeout := time.After(bed.Patience / 3); ; {
		select {
		case line := <-w.notices:
			if strings.Contains(line, text) {
				return
			}
		case <-timeout:
			w.b.T.Fatalf("the watch never said %q", text)
		}
	}
}

// only waits for a report, ends the watch, and fails if it had any other.
func (w *watcher) only() watch.Report {
	w.b.T.Helper()
	select {
	case r := <-w.reports:
		w.silent()
		return r
	case <-time.After(bed.Patience):
		w.b.T.Fatal("there was no report")
		return watch.Report{}
	}
}

// silent ends the watch, and fails if it has more to say.
func (w *watcher) silent() {
	w.b.T.Helper()
	w.stop()
	for len(w.reports) > 0 {
		w.b.T.Errorf("a report too many: %s", (<-w.reports).Summary)
	}
	for len(w.notices) > 0 && !w.talkative {
		w.b.T.Errorf("a notice too many: %s", <-w.notices)
	}
}

func expect(b *bed.Bed, r watch.Report, category watch.Category, cause watch.Cause, prefixes int, routers ...string) {
	b.T.Helper()
	if r.Category != category || r.Cause != cause || r.Prefixes != prefixes || !slices.Equal(r.Routers, routers) {
		b.T.Errorf("got %+v; want %s, cause %q, of %d prefixes at %v", r, category, cause, prefixes, routers)
	}
}
