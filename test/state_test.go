package test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func filesMove(b *bed.Bed) {
	b.Tell("r2", "configure", "log file /var/log/frr/test.log", "log commands", "interface eth1", "description saved-before", "end",
		"write memory", "show route-map logged-before")
	b.Sh("r2", "echo early >/root/early; echo doomed >/root/doomed; rm /etc/services")
	var logs bytes.Buffer
	b.Must(b.Lab.Client().Logs(b.Context(), "r2", false, &logs))
	before := logs.String()

	m := b.Begin(away(b, "r2", "h2", "freeze"))
	m.Pause()
	b.Sh("r2", "echo late >/root/late; rm /root/doomed")
	m.Resume().End(done)

	b.Tell("r2", "show route-map logged-after")
	for script, want := range map[string]string{
		"grep -o saved-before /etc/frr/frr.conf":                    "saved-before",
		"grep -o 'logged-[a-z]*' /var/log/frr/test.log | sort -u":   "logged-after\nlogged-before",
		"cat /root/early /root/late":                                "early\nlate",
		"ls /root/doomed /etc/services 2>/dev/null || echo deleted": "deleted",
	} {
		if got := b.Sh("r2", script); got != want {
			b.T.Errorf("%s: got %q, want %q", script, got, want)
		}
	}
	logs.Reset()
	b.Must(b.Lab.Client().Logs(b.Context(), "r2", false, &logs))
	if before == "" || !strings.HasPrefix(logs.String(), before) {
		b.T.Errorf("the log was %q, and is %q", before, &logs)
	}
}

// The hosts' monotonic clocks are a hundred hours or more apart.
func clocksGoOn(b *bed.Bed) {
	uptime := func() time.Duration {
		for _, s := range b.Sessions("r2").Sessions {
			if s.Uptime > 0 {
				return s.Uptime
			}
		}
		b.T.Fatal("r2 has no session with an uptime")
		return 0
	}
	for range 2 {
		start, before := time.Now(), uptime()
		b.Begin(away(b, "r2", "h2")).End(done)
		if passed := uptime() - before; passed < 0 || passed > time.Since(start)+time.Second {
			b.T.Errorf("in %v, the daemon's clock moved by %v", time.Since(start), passed)
		}
	}
}

// sessionStaysOpen asks an interactive shell the same thing on three hosts.
func sessionStaysOpen(b *bed.Bed, router, home, shell, question, answer string) {
	stdin, keyboard := io.Pipe()
	screen, stdout := io.Pipe()
	ended := make(chan error, 1)
	ctx := b.Context()
	go func() {
		status, err := b.Lab.Client().Exec(ctx, router, client.Command{
			Args: []string{shell}, Stdin: stdin, Stdout: stdout,
			Terminal: &vroomv1.Terminal{Rows: 500, Columns: 200, Type: "dumb"},
		})
		if err == nil && status != 0 {
			err = fmt.Errorf("exit status %d", status)
		}
		stdin.Close()
		stdout.Close()
		ended <- err
	}()
	answers := make(chan struct{}, 100)
	go func() {
		defer close(answers)
		for lines := bufio.NewScanner(screen); lines.Scan(); {
			if strings.HasPrefix(strings.TrimSpace(lines.Text()), answer) {
				answers <- struct{}{}
			}
		}
	}()
	ask := func() {
		b.T.Helper()
		fmt.Fprintln(keyboard, question)
		if _, ok := <-answers; !ok {
			b.T.Fatalf("%s ended: %v", shell, <-ended)
		}
	}
	ask()
	for range 2 {
		b.Begin(away(b, router, home)).End(done)
		ask()
	}
	fmt.Fprintln(keyboard, "exit")
	b.Must(<-ended)
}
