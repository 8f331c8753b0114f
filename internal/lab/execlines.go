package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

const execTimeout = time.Minute

// runExecLines serves all nodes at once, as containerlab does.
func (b *builder) runExecLines(ctx context.Context) error {
	notes := make([][]string, len(b.plan.Nodes))
	group, ctx := errgroup.WithContext(ctx)
	for i, n := range b.plan.Nodes {
		group.Go(func() (err error) {
			notes[i], err = b.runLinesOf(ctx, n)
			return err
		})
	}
	err := group.Wait()
	for _, note := range slices.Concat(notes...) {
		b.say("note: %s", note)
	}
	return err
}

var notFound = regexp.MustCompile(`(?m)^.*: (command )?not found$`)

// runLinesOf goes on after a line that fails: many files tidy up after a
// management network that is not here.
func (b *builder) runLinesOf(ctx context.Context, n *topology.Node) (notes []string, err error) {
	for _, line := range append(b.plan.preamble(n), n.Exec...) {
		status, output, err := b.runLine(ctx, n, line)
		if err != nil {
			return notes, fmt.Errorf("run %q in %s: %w", line, n.Name, err)
		}
		if status != 0 {
			notes = append(notes, fmt.Sprintf("%s: %q ended with status %d: %s", n.Name, line, status, output))
		} else if missing := notFound.FindString(output); missing != "" {
			// A script goes on without the programs that its own image had.
			notes = append(notes, fmt.Sprintf("%s: %s", n.Name, missing))
		}
	}
	return notes, nil
}

// preamble does for a node what a container runtime would have done.
func (p *plan) preamble(n *topology.Node) (lines []string) {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	var programs []string
	for _, f := range n.Files {
		if f.Executable {
			programs = append(programs, quote(f.Path))
		}
	}
	if len(programs) > 0 {
		lines = append(lines, "chmod +x "+strings.Join(programs, " "))
	}
	links := 0
	for _, link := range p.Links {
		if link.Ends[0].Node == n || link.Ends[1].Node == n {
			links++
		}
	}
	// Containers inherit this from Docker's host, and files rely on it.
	if n.Role == topology.Plain && links > 1 {
		lines = append(lines, "echo 1 >/proc/sys/net/ipv4/ip_forward")
	}
	for _, assignment := range n.Sysctls {
		lines = append(lines, "sysctl -qw "+quote(assignment))
	}
	return lines
}

func (b *builder) runLine(ctx context.Context, n *topology.Node, line string) (status int, output string, err error) {
	// A file, unlike a pipe, serves what the line leaves in the background.
	log, err := os.OpenFile(b.dir.boxLog(n.Name), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, "", err
	}
	defer log.Close()
	start, err := log.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, "", err
	}
	ctx, cancel := context.WithTimeout(ctx, execTimeout)
	defer cancel()
	args := []string{"sh", "-c", line}
	if len(n.Env) > 0 {
		args = slices.Concat([]string{"env", "--"}, n.Env, args)
	}
	if n.Role == topology.Plain {
		// Out of the terminal's reach, or closing it would hang those up.
		args = append([]string{"setsid"}, args...)
	}
	status, err = b.Exec(ctx, n.Name, client.Command{Args: args, Stdout: log, Stderr: log}, nil)
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return 0, "", fmt.Errorf("it has not ended after %v; put it in the background with &", execTimeout)
	}
	text, _ := io.ReadAll(io.NewSectionReader(log, start, 1000)) // It only adorns a note.
	return status, strings.TrimSpace(string(text)), err
}
