package proc

import (
	"os"
	"testing"
)

func TestSharesMemory(t *testing.T) {
	self, parent := &Process{PID: os.Getpid()}, &Process{PID: os.Getppid()}
	if !self.SharesMemory(self) || self.SharesMemory(parent) {
		t.Errorf("with itself: %v; with its parent: %v", self.SharesMemory(self), self.SharesMemory(parent))
	}
}
