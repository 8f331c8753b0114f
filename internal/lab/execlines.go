package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

const execTimeout = time.Minute

// runExecLines goes on after a line that fails, as containerlab does: many
// files tidy up after a management network that is not here.
func (b *builder) runExecLines(ctx context.Context) error {
	for _, n := range b.plan.Nodes {
		for _, line := range append(b.plan.preamble(n), n.Exec...) {
			status, output, err := b.runLine(ctx, n, line)
			if err != nil {
				return fmt.Errorf("run %q in %s: %w", line, n.Name, err)
			}
			if status != 0 {
				b.say("note: %s: %q ended with status %d: %s", n.Name, line, status, output)
			} else if strings.Contains(output, ": not found") || strings.Contains(output, ": command not found") {
				// A script goes on without the programs that its own image had.
				b.say("note: %s: %q lacks a program: %s", n.Name, line, output)
			}
		}
	}
	return nil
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
