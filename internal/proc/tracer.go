package proc

import (
	"bytes"
	"fmt"
	"os"
	"time"
)

// AwaitUntraced waits until no process has a tracer.
func (t Tree) AwaitUntraced(patience time.Duration) error {
	deadline := time.Now().Add(patience)
	for _, p := range t {
		for p.traced() {
			if time.Now().After(deadline) {
				return fmt.Errorf("%s is still being traced after %v", p, patience)
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
	return nil
}

func (p *Process) traced() bool {
	status, err := os.ReadFile(p.Path("status"))
	return err == nil && !bytes.Contains(status, []byte("\nTracerPid:\t0\n"))
}
