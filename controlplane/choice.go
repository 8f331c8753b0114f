package controlplane

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/criu"
)

// A choice is the CRIU that an engine uses.
type choice struct {
	criu.Tool
	// description is empty until it has passed a trial.
	description string
}

// FallBackOn names the root of a second CRIU, for when the first fails
// SelfTest. It need not exist yet. Call it before any other method.
func (e *Engine) FallBackOn(criuRoot string) { e.tools = append(e.tools, criu.Tool{Root: criuRoot}) }

// CRIU says which CRIU has last passed SelfTest, and why any before it did not.
func (e *Engine) CRIU() string { return e.criu.Load().description }

// SelfTest moves a small container to and fro on this host, to prove that CRIU
// works and to time it. It also has CRIU probe the kernel, which CRIU then
// remembers, so that no freeze waits for that. The engine keeps to the first
// CRIU that passes, for as long as it does.
func (e *Engine) SelfTest(ctx context.Context) (Pace, error) {
	tools := e.tools
	if proven := e.criu.Load(); proven.description != "" {
		tools = slices.Insert(slices.DeleteFunc(slices.Clone(tools), func(t criu.Tool) bool { return t == proven.Tool }), 0, proven.Tool)
	}
	var failures []string
	for _, tool := range tools {
		name, err := tool.Describe(ctx)
		if ctx.Err() != nil {
			return Pace{}, context.Cause(ctx)
		}
		if err != nil {
			failures = append(failures, err.Error())
			continue
		}
		pace, err := newEngine(tool, e.method).selfTest(ctx)
		if ctx.Err() != nil {
			return Pace{}, context.Cause(ctx)
		}
		if err != nil {
			failures = append(failures, fmt.Sprintf("a trial checkpoint with %s failed: %v", name, err))
			continue
		}
		if len(failures) > 0 {
			name += ", since " + strings.Join(failures, "; ")
		}
		if len(failures) > 0 || e.CRIU() == "" {
			e.criu.Store(&choice{tool, name})
		}
		return pace, nil
	}
	return Pace{}, errors.New(strings.Join(failures, "; "))
}
