package main

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// pseudoTerminal returns the end that a program writes to, and the one that shows it.
func pseudoTerminal(t *testing.T) (program, screen *os.File) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	if err := unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0); err != nil {
		t.Fatal(err)
	}
	fd, _, errno := unix.Syscall(unix.SYS_IOCTL, screen.Fd(), unix.TIOCGPTPEER, unix.O_RDWR|unix.O_NOCTTY)
	if errno != 0 {
		t.Fatal(errno)
	}
	return os.NewFile(fd, "terminal"), screen
}

// shown runs a line with both its outputs going to one file, and reads the other end.
func shown(t *testing.T, line string, program, reader *os.File) string {
	defer reader.Close()
	go func() {
		defer program.Close()
		run(t.Context(), strings.Fields(line), nil, program, program)
	}()
	// A terminal ends with an error where a pipe ends with none.
	output, _ := io.ReadAll(reader)
	return string(output)
}

func isControl(r rune) bool { return r < ' ' && r != '\n' && r != '\t' || 0x7f <= r && r < 0xa0 }

func TestOnlyATerminalGetsAnimation(t *testing.T) {
	t.Setenv("TERM", "xterm-256color")
	h1 := newPlayer(inPrecopy, finished)
	configure(t, slowPlayer{h1})
	program, screen := pseudoTerminal(t)
	if output := shown(t, "migrate r1 --to h2", program, screen); !strings.Contains(output, "\x1b[") {
		t.Errorf("a terminal shows no progress, so this test sees nothing: %q", output)
	}
	<-h1.requested

	lines := []string{"migrate r1 --to h2", "get hosts", "get routers", "get links", "get migrations", "context list", "whatif", "plan rebalance", "no-such-command"}
	for _, cmd := range allCommands() {
		lines = append(lines, strings.TrimPrefix(cmd.CommandPath(), "vroom")+" --help")
	}
	for _, line := range lines {
		reader, pipe, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		if output := shown(t, line, pipe, reader); output == "" || strings.ContainsFunc(output, isControl) {
			t.Errorf("vroom %s writes to a pipe: %q", line, output)
		}
	}
}

// slowPlayer leaves the display time to redraw between two records.
type slowPlayer struct{ player }

func (p slowPlayer) WatchMigration(_ *vroomv1.WatchMigrationRequest, stream vroomv1.AgentService_WatchMigrationServer) error {
	for _, text := range p.records {
		if err := stream.Send(&vroomv1.WatchMigrationResponse{Migration: p.record(text)}); err != nil {
			return err
		}
		time.Sleep(2 * redrawInterval)
	}
	return nil
}

// Commands that need a lab cannot be run here. None of them can colour or
// animate unless its source holds the characters for it.
func TestEscapesStandOnlyBehindACheckForATerminal(t *testing.T) {
	escape := regexp.MustCompile(`\\(x1[bB]|033|u001[bB])\[|"\\r[^\\"]`)
	found := 0
	err := filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.HasSuffix(path, ".pb.go") {
			return err
		}
		source, err := os.ReadFile(path)
		if escape.Match(source) {
			if found++; !strings.Contains(string(source), "terminal(") {
				t.Errorf("%s has an escape sequence, and never asks for a terminal", path)
			}
		}
		return err
	})
	if err != nil || found == 0 {
		t.Errorf("found %d files with escapes: %v", found, err)
	}
}
