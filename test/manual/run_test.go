// Package manual runs the commands that the pages show.
//
// A page's sh blocks run in order, as one script, in a folder with the files
// that the pages show. A comment above a block can say "lab: ARGS", for the lab
// that the page takes to be up, or "not run: REASON".
package manual

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/manual"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestMain(m *testing.M) { bed.Main(m) }

const repository = "../.."

// guide needs two servers, and test/guest follows it.
const guide = "docs/hosts.md"

// long is set by the soak tag. Without it, only the README's commands run.
var long bool

func TestCommands(t *testing.T) {
	pages := manual.Pages(t, repository)
	for _, page := range pages {
		if script := scriptOf(page); script != "" && page.Name != guide && (long || page.Name == "README.md") {
			t.Run(filepath.Base(page.Name), func(t *testing.T) { run(t, folderFor(t, append(pages, page)), script) })
		}
	}
}

func scriptOf(page manual.Page) (script string) {
	for _, block := range page.Blocks {
		if block.Language != "sh" || strings.HasPrefix(block.Comment, "not run: ") {
			continue
		}
		if lab, ok := strings.CutPrefix(block.Comment, "lab: "); ok {
			script += fmt.Sprintf("if [ -n \"$(ls $VROOM_LAB_DIR)\" ]; then vroom lab down; fi\nvroom lab up %s\n", lab)
		}
		script += block.Text
	}
	return script
}

// folderFor has the pages' files, a later page's in the place of an earlier's.
func folderFor(t *testing.T, pages []manual.Page) string {
	dir := t.TempDir()
	for _, page := range pages {
		for _, block := range page.Blocks {
			if name := block.File(); name != "" {
				must(t, os.WriteFile(filepath.Join(dir, name), []byte(block.Text), 0o600))
			}
		}
	}
	must(t, os.Mkdir(filepath.Join(dir, "bin"), 0o700))
	must(t, os.Symlink(bed.Binary(), filepath.Join(dir, "bin/vroom")))
	return dir
}

func run(t *testing.T, dir, script string) {
	labs := os.Getenv("VROOM_LAB_DIR")
	must(t, os.MkdirAll(labs, 0o700))
	t.Cleanup(func() {
		left, _ := os.ReadDir(labs)
		for _, lab := range left {
			down := exec.Command(bed.Binary(), "lab", "down")
			down.Env = append(os.Environ(), "VROOM_LAB="+lab.Name())
			if output, err := down.CombinedOutput(); err != nil {
				t.Errorf("lab down: %v: %s", err, output)
			}
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-euxo", "pipefail", "-c", script)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, t.Output(), t.Output()
	cmd.Env = append(os.Environ(), "HOME="+dir, "XDG_CONFIG_HOME=", "PATH="+dir+"/bin:"+os.Getenv("PATH"))
	// What the page leaves running in the background ends with it.
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	must(t, cmd.Start())
	defer func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }()
	if err := cmd.Wait(); !cmd.ProcessState.Success() {
		t.Error(cmp.Or(ctx.Err(), err))
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
