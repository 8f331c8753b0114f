package controlplane

import (
	"os"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/proc"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// tini passes on the SIGCONT that ends its own stop, whenever it gets to run.
// This parent never does anything else.
func TestAParentCannotUndoAStop(t *testing.T) {
	d := daemon{
		command: []string{"/bin/sh", "-c", "sleep 600 & : >/ready; while :; do kill -CONT $!; done"}, runDir: "run/none",
		ready: func(root *os.Root, _ proc.Tree) bool { return exists(root, "ready") },
	}
	c, err := d.start(t.Context(), emptySpec(t), nil)
	must(t, err)
	t.Cleanup(func() { _ = c.Destroy() })
	engine := testEngine(t, "")
	for range 100 {
		checkpoint, err := c.NewCheckpoint(engine, func(*pb.Chunk) error { return nil })
		must(t, err)
		_, err = checkpoint.CopyMemory()
		checkpoint.Close()
		must(t, err)

		tree, err := proc.Stop(c.init, 10*time.Second)
		must(t, err)
		tree.Continue()
		tree.Close()
	}
}
