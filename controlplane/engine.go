package controlplane

import (
	"fmt"
	"sync/atomic"

	"github.com/vroom-net/vroom/controlplane/internal/memory"
	"github.com/vroom-net/vroom/internal/criu"
)

// Engine is what a host checkpoints and restores containers with.
type Engine struct {
	// tools are in order of preference.
	tools  []criu.Tool
	criu   atomic.Pointer[choice]
	method memory.Method
}

// NewEngine returns an engine on the CRIU under criuRoot, or on the host's own
// if that is empty. tracking is how to find changed pages: "write-protect",
// "soft-dirty", "none", or empty for the best that the kernel has.
func NewEngine(criuRoot, tracking string) (*Engine, error) {
	method := memory.Method(tracking)
	if tracking == "" {
		method = memory.BestMethod()
	}
	if err := method.Probe(); err != nil {
		return nil, fmt.Errorf("track changed pages: %w", err)
	}
	return newEngine(criu.Tool{Root: criuRoot}, method), nil
}

func newEngine(tool criu.Tool, method memory.Method) *Engine {
	e := &Engine{tools: []criu.Tool{tool}, method: method}
	e.criu.Store(&choice{Tool: tool})
	return e
}

// Tracking names the way in which changed pages are found.
func (e *Engine) Tracking() string { return string(e.method) }

// Precopies reports whether memory moves ahead of the freeze. If not, CRIU
// moves all of it, and the freeze grows with the router.
func (e *Engine) Precopies() bool { return e.method != memory.Untracked }

// Pages reports whether it can restore memory that another engine pre-copied.
func (e *Engine) Pages() bool { return memory.ProbePager() == nil }
